"""Comparing policies on held-out households."""
