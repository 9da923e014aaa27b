"""The Zarr format: write, read, cache."""
