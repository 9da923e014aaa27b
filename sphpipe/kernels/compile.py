"""How sphpipe's Numba functions are compiled: without the GIL, and once per machine."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit


@cache
def _sources_digest() -> str:
    folder = Path(__file__).parent
    sources = b"".join((folder / name).read_bytes() for name in ("vector.py", "position.py"))
    return hashlib.sha256(sources).hexdigest()[:8]


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk."""
    # Numba notices changes only in the function's own file, not in the code that it inlines.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:
        # Numba found no folder that it may write to.
        return njit(nogil=True, error_model="numpy")(function)


inlined = njit(inline="always", error_model="numpy")
"""For a small function that only compiled ones call."""
