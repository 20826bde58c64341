"""Running the passes of a fit on a Dask cluster.

The chains form two groups, and the client updates one while the other's pass runs. If Dask may have
to spill, they form one. The climb gathers its batches in the client, and runs there.
"""
