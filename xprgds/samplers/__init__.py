"""Samplers on plain arrays, with no xarray and no Dask. Every module here is private.

Each folder imports only those before it: `_compiled`, `_random`, `_tensor`, `_likelihoods`,
`_allocation`, `_factors`, `_models`.
"""
