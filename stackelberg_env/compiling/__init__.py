"""Compilation with Numba: the decorators, and the cache of their machine code."""
