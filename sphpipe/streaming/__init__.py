"""A file of points in, the same file with a field's values out, in bounded memory."""
