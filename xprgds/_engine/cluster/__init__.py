"""Running the passes of a fit on a Dask cluster."""
