"""Readers of gridded fields, one for each file format."""
