"""Errors and warnings that a user can cause. Each message names the place, cause and cure."""

import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from sys import _getframe
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class SphpipeError(Exception):
    """Base of every error that input, options or stored data can cause."""


class InputError(SphpipeError, ValueError):
    """A bad value: in an argument, an array or a file."""


class KeywordError(InputError, TypeError):
    """Coordinates that were passed by position, where their order would be in doubt."""


class PointError(InputError):
    """A point at which the field has no value.

    ``index`` counts through the flattened points of one call, so that a caller who knows where
    they came from can name the row.
    """

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(index, problem)
        self.index = index
        self.problem = problem

    def __str__(self) -> str:
        return f"point {self.index}: {self.problem}"

    def without_place(self) -> str:
        """The message for a block of a larger job, where the point's number would mislead."""
        return f"At one of the points, {self.problem}"


class StoreError(SphpipeError):
    """A store that is absent, unfinished, damaged or in the way."""


class AccessError(SphpipeError, OSError):
    """A file or URL that cannot be read or written."""


class MissingError(AccessError, FileNotFoundError):
    """A file or URL that does not exist."""


class SphpipeWarning(UserWarning):
    """The result stands, but there is something to know about it."""


def warn(message: str) -> None:
    """Issue a `SphpipeWarning` that points at the user's own line."""
    package = Path(__file__).parent
    frame, level = _getframe(), 1
    while frame.f_back and package in Path(frame.f_code.co_filename).parents:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SphpipeWarning, stacklevel=level)


def by_keyword(method: Callable[P, R]) -> Callable[P, R]:
    """Explain a method's keyword-only coordinates to someone who passes them by position."""
    allowed = method.__code__.co_argcount

    @wraps(method)
    def checked(*positional: Any, **keywords: Any) -> R:
        if len(positional) > allowed:
            shown = [
                repr(x) if isinstance(x, float | str | int) else "…" for x in positional[allowed:]
            ]
            own = "table, " * (allowed > 1) + f"lat={shown[0]}, lon={[*shown, '…'][1]}"
            raise KeywordError(
                "Coordinates go by name, since libraries differ in their order. "
                f"Write {method.__name__}({own})."
            )
        return method(*positional, **keywords)

    return checked
