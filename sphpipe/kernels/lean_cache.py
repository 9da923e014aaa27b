"""A cache of compiled code that loads quickly. It rests on Numba's private classes."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

from llvmlite import binding as llvm
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

_FAULTS = (OSError, EOFError, UnpicklingError)
_OTHER_INTERNALS = (AttributeError, ImportError, KeyError, TypeError, ValueError)
# Of what `_LeanResults` saves. Code that was saved in another form is not read.
_FORM = 2


class _LeanResults(CompileResultCacheImpl):
    """Saves code so that it loads without Numba's compiler, whose imports take half a second.

    A later compilation imports the compiler itself. Where Numba's internals are not as expected,
    so does loading.
    """

    def reduce(self, cres: Any) -> Any:
        saved = super().reduce(cres)
        try:
            *rest, environments = saved
            # Code never reads the empty environments of Numba's own functions, and loading them
            # would import their modules, SciPy included.
            kept = [
                each
                for each in environments
                if each.consts or not each.globals["__name__"].startswith("numba.")
            ]
            return _symbols_used(cres.library), (*rest, kept)
        except _OTHER_INTERNALS:
            return None, saved

    def rebuild(self, target_context: Any, payload: Any) -> Any:
        symbols, saved = payload
        # LLVM ends the process if it meets a symbol that it cannot find.
        if symbols is None or not _can_link(symbols, target_context):
            target_context.refresh()
        return super().rebuild(target_context, saved)


class LeanCache(FunctionCache):
    """Numba's cache, except that a full disk or a file cut short costs only a compilation."""

    _impl_class = _LeanResults

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._select_index(sig, target_context.codegen())
        # The public method differs in that it first imports the compiler.
        load: Any = getattr(self, "_load_overload", super().load_overload)
        try:
            return load(sig, target_context)
        except _FAULTS:
            self._forget()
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
        key = repr((_FORM, sig, codegen.magic_tuple()))
        digest = hashlib.sha256(key.encode()).hexdigest()[:16]
        self._cache_file: Any = IndexDataCacheFile(
            self._cache_path, f"{self._impl.filename_base}-{digest}", self._cache_file._source_stamp
        )

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def _symbols_used(library: Any) -> list[str]:
    """The symbols that compiled code uses and does not define."""
    module = library._final_module
    names = (x.name for x in (*module.functions, *module.global_variables) if x.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


def _can_link(symbols: list[str], target_context: Any) -> bool:
    """Start Numba's runtime, and tell whether this process then has all these symbols."""
    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        engine = target_context.codegen()._engine
        return all(llvm.address_of_symbol(x) or engine.is_symbol_defined(x) for x in symbols)
    except _OTHER_INTERNALS:
        return False
