"""The options that only a dataset sampled in place takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sphpipe.errors import InputError
from sphpipe.options import GRIDS, option


@dataclass(frozen=True)
class DatasetOptions:
    """How the dimensions beside the sphere's are interpolated."""

    vertical: str | None = option(
        GRIDS, "Interpolate between levels linearly, or in the logarithm.", metavar="linear|log"
    )

    def given(self, at: Any) -> dict[str, Any]:
        """The options that were given, and `at` if it was."""
        return {name: x for name, x in {"at": at or None, **vars(self)}.items() if x is not None}

    def __post_init__(self) -> None:
        if not isinstance(self.vertical, str | None) or self.vertical not in (
            None,
            "linear",
            "log",
        ):
            raise InputError(f"vertical={self.vertical!r} is not possible. Choose linear or log.")
