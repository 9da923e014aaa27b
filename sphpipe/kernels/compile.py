"""How sphpipe's Numba functions are compiled: without the GIL, and once per machine."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

# The releases whose private classes `LeanCache` was tested with. Others get Numba's own cache.
_TESTED = ("0.68",)
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (sphpipe[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A checksum of a module's file, and the names of the modules that it may import."""
    try:
        text = (_ROOT / f"{module.replace('.', '/')}.py").read_text(encoding="utf-8")
    except OSError:
        return b"", []
    imported = [
        name
        for parent, names in _IMPORT.findall(text)
        for name in (parent, *(f"{parent}.{each}" for each in re.findall(r"\w+", names)))
    ]
    return hashlib.sha256(text.encode()).digest(), imported


@cache
def _sources_digest(module: str) -> str:
    """A checksum of a module and of all in the package from which it can take code or constants."""
    found = [module]
    for name in found:
        found += [each for each in dict.fromkeys(_read(name)[1]) if each not in found]
    return hashlib.sha256(b"".join(_read(name)[0] for name in found)).hexdigest()[:8]


def compiled(function: Callable[..., Any]) -> Any:
    """Decorator: compile with Numba on first use, without the GIL, and cache the code on disk."""
    # Numba notices changes only in the function's own file, not in the code that it inlines.
    function.__qualname__ += f"_{_sources_digest(function.__module__)}"
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # Either raises if Numba finds no folder that it may write to.
    with suppress(RuntimeError):
        if numba.__version__.rpartition(".")[0] not in _TESTED:
            return numba.njit(nogil=True, error_model="numpy", cache=True)(function)
        from sphpipe.kernels.lean_cache import LeanCache

        dispatcher._cache = LeanCache(function)
    return dispatcher


inlined = numba.njit(inline="always", error_model="numpy")
"""For a small function that only compiled ones call."""
