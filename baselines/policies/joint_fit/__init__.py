"""One fit of all devices and of the leaks between their meters, to the readings and the exact total."""
