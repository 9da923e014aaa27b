"""A field on the nodes of a grid, written to a file band by band."""
