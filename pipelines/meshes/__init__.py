"""Unstructured meshes: reading a gmsh file, judging it, and finding points in it."""
