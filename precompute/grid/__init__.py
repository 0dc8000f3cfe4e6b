"""A table's nodes, and the error of interpolating between them."""
