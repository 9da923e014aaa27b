"""How sphpipe's Numba functions are compiled: without the GIL, and once per machine."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from llvmlite import binding as llvm
from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

_FAULTS = (OSError, EOFError, UnpicklingError)


class _OptionalCache(FunctionCache):
    """Numba's cache, except that a full disk or a file cut short costs only a compilation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select_index(sig, target_context.codegen())
        try:
            return self._load_alone(sig, target_context) or super().load_overload(
                sig, target_context
            )
        except _FAULTS:
            self._forget()
            return None

    def _load_alone(self, sig: Any, target_context: Any) -> Any:
        """Cached code, or None, without Numba's compiler, whose imports take most of a second.

        A later compilation imports the compiler itself.
        """
        try:
            from numba.core.runtime import rtsys

            codegen = target_context.codegen()
            saved = self._cache_file.load(self._index_key(sig, codegen)) if self._enabled else None
            if saved is None:
                return None
            rtsys.initialize(target_context)
            _, _, (_, bitcode) = saved[0]
            # LLVM ends the process if it meets a symbol that it cannot find.
            if not _can_link(bitcode, codegen):
                return None
            return self._impl.rebuild(target_context, saved)
        except Exception:
            # These are Numba's internals. Its own way is slower, and reports any real fault.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        self._select_index(sig, data.codegen)
        try:
            super().save_overload(sig, data)
        except _FAULTS:
            # The index is written first, and may now name a file that holds older code.
            self._forget()

    def _select_index(self, sig: Any, codegen: Any) -> None:
        """Give each signature and processor an index of its own.

        Numba numbers the files of an index without a lock, so two processes that save at once
        can take the same number, and one signature then gets the code of the other.
        """
        digest = hashlib.sha256(repr((sig, codegen.magic_tuple())).encode()).hexdigest()[:16]
        self._cache_file: Any = IndexDataCacheFile(
            self._cache_path, f"{self._impl.filename_base}-{digest}", self._cache_file._source_stamp
        )

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def _can_link(bitcode: bytes, codegen: Any) -> bool:
    """Whether this process has every symbol that the code uses and does not define."""
    module = llvm.parse_bitcode(bitcode)
    names = (x.name for x in (*module.functions, *module.global_variables) if x.is_declaration)
    return all(
        name.startswith("llvm.")
        or llvm.address_of_symbol(name)
        or codegen._engine.is_symbol_defined(name)
        for name in names
    )


@cache
def _sources_digest() -> str:
    folder = Path(__file__).parent
    sources = b"".join(
        (folder / name).read_bytes() for name in ("vector.py", "position.py", "legendre_block.py")
    )
    return hashlib.sha256(sources).hexdigest()[:8]


def compiled(function: Callable[..., Any]) -> Any:
    """Decorator: compile with Numba on first use, without the GIL, and cache the code on disk."""
    # Numba notices changes only in the function's own file, not in the code that it inlines.
    function.__qualname__ += f"_{_sources_digest()}"
    dispatcher = njit(nogil=True, error_model="numpy")(function)
    # What cache=True does. It raises if Numba finds no folder that it may write to.
    with suppress(RuntimeError):
        dispatcher._cache = _OptionalCache(function)
    return dispatcher


inlined = njit(inline="always", error_model="numpy")
"""For a small function that only compiled ones call."""
