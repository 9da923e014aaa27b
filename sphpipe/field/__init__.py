"""`Field`, and the arrays, xarray objects and tables that it takes as points."""
