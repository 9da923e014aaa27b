"""Sampling a dataset where it lies: its own chunks are the tiles."""
