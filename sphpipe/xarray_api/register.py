"""Adding the accessor once xarray is there, without importing it: that takes a second."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def _accessor(data: Any) -> Any:
    return import_module("sphpipe.xarray_api.accessor").SphereAccessor(data)


def _add_to(xarray: Any) -> None:
    xarray.register_dataarray_accessor("sph")(_accessor)
    xarray.register_dataset_accessor("sph")(_accessor)


class _AfterXarray:
    """A finder that leaves the finding to the others, and acts when xarray has been run."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec: Any = find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            run = spec.loader.exec_module

            def run_and_register(module: Any) -> None:
                run(module)
                _add_to(module)

            spec.loader.exec_module = run_and_register
        return spec


def register() -> None:
    if "xarray" in sys.modules:
        _add_to(import_module("xarray"))
    else:
        sys.meta_path.insert(0, _AfterXarray())
