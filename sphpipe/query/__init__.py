"""Evaluating a field at points, in threads or as a Dask graph."""
