"""Sharing a simulation among threads and MPI ranks."""
