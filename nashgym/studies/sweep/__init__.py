"""`sweep`: the cross product of a plan, on local processes or a Dask cluster."""
