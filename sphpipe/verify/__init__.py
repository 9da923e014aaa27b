"""Checking a finished store against itself and against its source."""
