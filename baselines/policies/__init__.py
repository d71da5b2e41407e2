"""The policies that need no training."""
