"""Many hosts, on Dask. Nothing here is imported until a run asks for a cluster."""
