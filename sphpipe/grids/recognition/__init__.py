"""From a user's latitudes and longitudes to the layout of the grid, and its checked layers."""
