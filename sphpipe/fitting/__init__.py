"""Least-squares series from values at scattered points."""
