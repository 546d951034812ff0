"""Grids, tasks, caches, threads and Dask. Nothing here changes an estimate."""
