"""What sphpipe adds to xarray: the ``sph`` accessor and a backend."""
