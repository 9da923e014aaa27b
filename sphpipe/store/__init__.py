"""Writing, reading and caching the Zarr store of a field."""
