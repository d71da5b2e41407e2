"""What comes in and goes out: checked arguments, tables, encodings, atomic files and printed tables."""
