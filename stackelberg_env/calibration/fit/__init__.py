"""From use to a scenario: the statistics of each device, the meter's errors, and the file's contents."""
