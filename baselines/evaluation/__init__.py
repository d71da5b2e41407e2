"""Measuring one policy on a batch of households."""
