"""The built-in scenario files, and the code that reads and checks any such file."""
