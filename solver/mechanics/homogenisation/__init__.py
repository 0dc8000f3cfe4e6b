"""How the phases at a point share its strain."""
