"""Reads and writes bytes on local disks, object stores and web servers, through `Location`."""
