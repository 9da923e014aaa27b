"""Each kind of input as a `TileSource`: a model, a grid, a patch, or a published method."""
