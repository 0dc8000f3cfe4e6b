"""A table's range and nodes."""
