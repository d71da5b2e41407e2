"""The maths of the game, for one device at a time. Nothing here knows about Gymnasium."""
