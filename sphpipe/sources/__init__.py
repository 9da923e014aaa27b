"""From a model or a grid to a `TileSource`, whose tiles `build` and `evaluate` ask for."""
