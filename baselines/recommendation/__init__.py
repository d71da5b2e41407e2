"""The next incentive for real households, from a log of past periods. Importing these loads pandas."""
