"""Samplers on plain arrays, with no xarray and no Dask. Every module here is private."""
