"""Segmented images that a run starts from."""
