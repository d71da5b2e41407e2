"""Reading tables as people really save them. Importing any of these loads pandas."""
