"""Filtering each device, and planning over the forecast with shadow prices."""
