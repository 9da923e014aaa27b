"""Spherical-harmonic coefficients and their synthesis."""
