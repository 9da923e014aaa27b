"""Readers of spherical-harmonic models, one module per format."""
