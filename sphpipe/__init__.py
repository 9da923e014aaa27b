"""Fields on the sphere at scattered points, with a stated error bound at look-up speed.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sphpipe.errors import SphpipeError, SphpipeWarning
from sphpipe.version import __version__
from sphpipe.xarray_api.registration import register_accessor

if TYPE_CHECKING:
    from sphpipe.builder.build import build
    from sphpipe.field.field import Field, open_field
    from sphpipe.fitting.fit import fit
    from sphpipe.formats.models.read_model import read_model
    from sphpipe.heights.convert import convert_heights
    from sphpipe.models.model import Model
    from sphpipe.on_demand.evaluate import evaluate

__all__ = [
    "Field",
    "Model",
    "SphpipeError",
    "SphpipeWarning",
    "__version__",
    "build",
    "convert_heights",
    "evaluate",
    "fit",
    "open_field",
    "read_model",
]

# Loaded on first use, as they bring Numba, SciPy and more.
_HOMES = {
    "Field": "sphpipe.field.field",
    "Model": "sphpipe.models.model",
    "build": "sphpipe.builder.build",
    "convert_heights": "sphpipe.heights.convert",
    "evaluate": "sphpipe.on_demand.evaluate",
    "fit": "sphpipe.fitting.fit",
    "open_field": "sphpipe.field.field",
    "read_model": "sphpipe.formats.models.read_model",
}


register_accessor()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sphpipe' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
