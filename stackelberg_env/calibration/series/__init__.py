"""From columns to series: where a table keeps each meter of each home, and its energy in each interval."""
