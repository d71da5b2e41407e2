"""What a leader can work out from its observations where load shifts. The planner and the features share it."""
