"""Showing an episode as text or as pictures. Only `frame` and `style` load matplotlib."""
