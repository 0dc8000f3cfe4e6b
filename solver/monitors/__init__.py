"""Checks that stop a run, or warn, when its result cannot be trusted."""
