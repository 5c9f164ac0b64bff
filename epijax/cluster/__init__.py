"""Sweeps of one function over many cases, in this process or on dask."""
