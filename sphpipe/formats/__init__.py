"""One reader per file format: models, grids and point tables."""
