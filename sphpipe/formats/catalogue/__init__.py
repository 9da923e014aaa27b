"""Models and grids that are known by name: what they are, where they lie, how to get them."""
