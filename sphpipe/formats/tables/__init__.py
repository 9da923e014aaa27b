"""Tables of points, read and written block by block."""
