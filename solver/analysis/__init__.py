"""Fields and measures of a state."""
