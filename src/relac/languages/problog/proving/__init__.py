"""From a goal to the ground rules that prove it."""
