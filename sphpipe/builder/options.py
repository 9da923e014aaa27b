"""The options of a build, checked before any work starts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from sphpipe.builder.goal import Goal
from sphpipe.errors import InputError
from sphpipe.field.accuracy import check_eps

OVERSAMPLING_RANGE = (1.2, 8.0)


@dataclass(frozen=True)
class Options:
    """See `sphpipe.build`."""

    eps: float = 1e-7
    quantity: str | None = None
    degree: int | None = None
    variable: str | None = None
    vector: tuple[str, str] | None = None
    format: str | None = None
    region: tuple[float, float, float, float] | None = None
    tolerance: float | None = None
    compact: bool = False
    oversampling: float = 2.0
    overwrite: bool = False
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)

    @property
    def goal(self) -> Goal:
        return Goal(self.eps, self.tolerance)

    def __post_init__(self) -> None:
        object.__setattr__(self, "eps", check_eps(self.eps))
        if (degree := self.degree) is not None:
            if not isinstance(degree, Integral) or isinstance(degree, bool) or int(degree) < 0:
                raise InputError(f"degree={degree!r} is not possible. Give a whole number from 0.")
            object.__setattr__(self, "degree", int(degree))
        low, high = OVERSAMPLING_RANGE
        if not isinstance(self.oversampling, Real) or not low <= float(self.oversampling) <= high:
            raise InputError(
                f"oversampling={self.oversampling!r} is not possible. Choose it from {low:g} "
                f"(a small store) to {high:g} (a short sum)."
            )
