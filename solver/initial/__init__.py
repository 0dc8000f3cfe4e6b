"""The starting structure, and the state that follows from it."""
