"""Solvers for the displacement."""
