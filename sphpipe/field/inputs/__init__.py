"""Like for like: arrays, xarray objects and tables in, and the same kind out."""
