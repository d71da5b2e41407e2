"""Fitting satisfaction so that the predicted response matches the meter."""
