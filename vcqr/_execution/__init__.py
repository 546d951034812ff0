"""Grids, tasks, threads and Dask. How the work is split changes no estimate."""
