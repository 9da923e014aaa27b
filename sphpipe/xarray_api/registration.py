"""Adds ``.sph`` to xarray's DataArray and Dataset, without importing xarray for that alone."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from typing import Any


def register_accessor() -> None:
    """Add the accessor now if xarray is imported, and else as soon as it is."""
    if hasattr(xarray := sys.modules.get("xarray"), "register_dataset_accessor"):
        _register(xarray)
    else:
        sys.meta_path.insert(0, _AfterImport())


def _register(xarray: Any) -> None:
    xarray.register_dataarray_accessor("sph")(_accessor)
    xarray.register_dataset_accessor("sph")(_accessor)


def _accessor(data: Any) -> Any:
    # Numba and SciPy wait for the first use.
    from sphpipe.xarray_api.accessor import SphereAccessor

    return SphereAccessor(data)


class _AfterImport:
    """A finder and loader that lets xarray be imported as usual, and then removes itself."""

    def __init__(self) -> None:
        self.finding = False

    def find_spec(self, name: str, *_: Any) -> Any:
        if name != "xarray" or self.finding:
            return None
        self.finding = True
        try:
            spec: Any = find_spec(name)
        finally:
            self.finding = False
        if spec and spec.loader:
            self.loader, spec.loader = spec.loader, self
        return spec

    def __getattr__(self, name: str) -> Any:
        # Whoever only looks at the spec sees xarray's own loader.
        return getattr(object.__getattribute__(self, "loader"), name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self.loader
        self.loader.exec_module(module)
        # Another thread may be going through the list.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        _register(module)
