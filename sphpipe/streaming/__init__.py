"""The work of ``sphpipe eval``: a table of points in, the same table with values out."""
