"""Computing a source's tiles, into memory or a store, on threads or a cluster."""
