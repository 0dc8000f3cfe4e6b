"""Implicit steps, and the control of their error."""
