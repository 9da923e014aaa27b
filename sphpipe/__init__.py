"""Fields on the sphere at scattered points, with a stated error bound at look-up speed.

The names in ``__all__`` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sphpipe.errors import SphpipeError, SphpipeWarning
from sphpipe.version import __version__
from sphpipe.xarray_api.register import register as _register

if TYPE_CHECKING:
    from sphpipe.builder.build import build
    from sphpipe.field.field import Field
    from sphpipe.field.opening import open_field
    from sphpipe.formats.models.read_model import read_model
    from sphpipe.models.model import Model

__all__ = [
    "Field",
    "Model",
    "SphpipeError",
    "SphpipeWarning",
    "__version__",
    "build",
    "open_field",
    "read_model",
]

# Loaded on first use, so that `import sphpipe` costs next to nothing.
_HOMES = {
    "Field": "sphpipe.field.field",
    "Model": "sphpipe.models.model",
    "build": "sphpipe.builder.build",
    "open_field": "sphpipe.field.opening",
    "read_model": "sphpipe.formats.models.read_model",
}


_register()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sphpipe' has no attribute {name!r}")
    globals()[name] = getattr(import_module(_HOMES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
