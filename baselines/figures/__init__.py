"""The pictures that the commands draw. Importing any of these loads matplotlib."""
