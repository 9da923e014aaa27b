"""Points from arrays, xarray objects and tables, and values in the same kind of object."""
