"""Cutoffs, weights, error bounds and the vector window sum."""
