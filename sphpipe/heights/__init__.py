"""Converts the heights of rasters, point clouds and tables between ellipsoid and geoid."""
