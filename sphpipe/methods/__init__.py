"""Published operators for interpolation and approximation, which work without a store.

Each module follows one source, and its public names are those in its ``__all__``.
"""

__all__ = ["circular", "matrix_free", "quasi", "spherical_needlets", "torus"]
