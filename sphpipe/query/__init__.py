"""Points to tiles to values, locally and as a Dask graph."""
