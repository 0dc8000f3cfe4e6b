"""Dask clusters and MPI ranks."""
