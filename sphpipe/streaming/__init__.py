"""Adding a field's values to a file of points, block by block, in bounded memory."""
