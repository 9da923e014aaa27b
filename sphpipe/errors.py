"""Errors and warnings that a user can cause. Each message names the place, cause and cure."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class SphpipeError(Exception):
    """Base of every error that input, options or stored data can cause."""


class InputError(SphpipeError, ValueError):
    """A bad value: in an argument, an array or a file."""


class KeywordError(InputError, TypeError):
    """An unknown keyword, or coordinates by position, where their order would be in doubt."""


class PointError(InputError):
    """A point at which the field has no value.

    Attributes
    ----------
    index
        Counts through the flattened points of one call, so that a caller who knows where they
        came from can name the row.
    limit
        What the point is beyond: ``lat``, ``lon``, ``region``, ``height`` or ``time``.
    """

    def __init__(self, index: int, limit: str, cause: str, cure: str) -> None:
        super().__init__(index, limit, cause, cure)
        self.index, self.limit, self.cause, self.cure = index, limit, cause, cure

    @property
    def problem(self) -> str:
        return f"{self.cause}. {self.cure}"

    def after(self, count: int) -> "PointError":
        """The same error, for a call that had this many more points before."""
        return PointError(count + self.index, self.limit, self.cause, self.cure)

    def __str__(self) -> str:
        return f"point {self.index}: {self.problem}"

    def without_place(self) -> str:
        """The message for a block of a larger job, where the point's number would mislead."""
        return f"At one of the points, {self.problem}"


class Overflow(InputError):
    """Values that are larger than the integers chosen for them. A build then starts anew."""


class GridError(InputError):
    """A grid that defines no band-limited function. A caller may turn to a local method."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause, self.cure = cause, cure

    def __str__(self) -> str:
        return f"{self.cause}. {self.cure}"


class RegionalError(GridError):
    """An equiangular grid that does not cover the globe."""


class UnevenError(GridError):
    """A grid whose steps are not even."""


class Unattainable(InputError):
    """The accuracy that was asked for is below what rounding allows."""


class StoreError(SphpipeError):
    """A store that is absent, unfinished, damaged or in the way."""


class AccessError(SphpipeError, OSError):
    """A file or URL that cannot be read or written."""


class MissingError(AccessError, FileNotFoundError):
    """A file or URL that does not exist."""


class DeniedError(AccessError):
    """A URL that a server forbids. Some servers say that of one that does not exist."""


class SphpipeWarning(UserWarning):
    """The result stands, but there is something to know about it."""


class UnresolvedWarning(SphpipeWarning):
    """A grid is too coarse to fix the values between its nodes."""


_MUTED: ContextVar[tuple[type[SphpipeWarning], ...]] = ContextVar("muted", default=())


@contextmanager
def muted(*categories: type[SphpipeWarning]) -> Iterator[None]:
    """Keep `warn` from issuing these. Unlike a filter, this holds for the current thread alone."""
    token = _MUTED.set(_MUTED.get() + categories)
    try:
        yield
    finally:
        _MUTED.reset(token)


def warn(message: str, category: type[SphpipeWarning] = SphpipeWarning) -> None:
    """Issue a `SphpipeWarning` that points at the user's own line."""
    if issubclass(category, _MUTED.get()):
        return
    package = Path(__file__).parent
    frame, level = sys._getframe(), 1
    while frame.f_back and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_client(message: str) -> None:
    """Warn here or, from a worker of a Dask cluster, in the process of its client."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            distributed.get_worker()
            return distributed.warn(message, SphpipeWarning)
    return warn(message)


def positional_error(function: str, first: Sequence[str], given: Sequence[Any]) -> KeywordError:
    """The error for coordinates that were passed by position, after the arguments `first`."""
    shown = [repr(x) if isinstance(x, float | str | int) else "…" for x in given]
    own = "".join(f"{name}, " for name in first) + f"lat={shown[0]}, lon={[*shown, '…'][1]}"
    return KeywordError(
        f"Coordinates go by name, since libraries differ in their order. Write {function}({own})."
    )


def by_keyword(method: Callable[P, R]) -> Callable[P, R]:
    """Explain a method's keyword-only coordinates to someone who passes them by position."""
    allowed = method.__code__.co_argcount

    @wraps(method)
    def checked(*positional: Any, **keywords: Any) -> R:
        if len(positional) > allowed:
            first = [x for x in method.__code__.co_varnames[:allowed] if x != "self"]
            raise positional_error(method.__name__, first, positional[allowed:])
        return method(*positional, **keywords)

    return checked
