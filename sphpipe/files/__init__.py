"""Bytes in files and object stores."""
