"""Interpolation kernels: their weights and error bounds, and the compiled sums that apply them."""
