"""The field as users hold it, and the kinds of points that it takes."""
