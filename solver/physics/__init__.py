"""The model's equations, one part to a file."""
