"""The options of a build, checked before any work starts."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.grids.region import Region
from sphpipe.kernels.design import FAMILIES
from sphpipe.kernels.local import check_gaps
from sphpipe.models.derivatives import check_derivative
from sphpipe.models.timing.clock import Clock
from sphpipe.query.accuracy import check_eps

MOST_OVERSAMPLING = 8.0
_LAST_YEAR = 3000


class _Unstated(float):
    """A default that can be told from the same number given by the user."""


NO_OFFSET, DEFAULT_EPS = _Unstated(0.0), _Unstated(1e-7)


@dataclass(frozen=True)
class Options:
    """See `sphpipe.build`."""

    eps: float = DEFAULT_EPS
    quantity: str | None = None
    degree: int | None = None
    min_degree: int = 0
    heights: tuple[float, float] | None = None
    ellipsoid: Any = None
    tide_system: str | None = None
    gm: float | None = None
    radius: float | None = None
    correction: Any = None
    correction_units: str = "m"
    offset: float = NO_OFFSET
    mean: Any = None
    smoothing: float | None = None
    love_numbers: Sequence[float] | None = None
    epochs: Any = None
    variable: str | None = None
    vector: tuple[str, str] | None = None
    format: str | None = None
    method: str | None = None
    gaps: str | None = None
    derivative: str | None = None
    region: tuple[float, float, float, float] | None = None
    tolerance: float | None = None
    compact: bool = False
    kernel: str | None = None
    oversampling: Any = None
    storage_options: Mapping[str, Any] | None = field(default=None, repr=False)
    # Private: whether a grid changes sign across the poles. None lets its values tell.
    odd: bool | None = None
    # Private: the most that the error may be, in the field's units, whatever `eps` allows.
    ceiling: float = math.inf
    # Private: whether the bound must be known before the tiles are.
    a_priori: bool = False
    # Private: whether a derivative follows, which would magnify any detail that is dropped.
    exact: bool = False

    def allowed_error(self, peak: float) -> float:
        """The largest error, in the field's units, for a field with this largest value."""
        return min(self.eps * peak, self.ceiling) if self.tolerance is None else self.tolerance

    def negligible(self, peak: float) -> float:
        """The error from which a source may spend its share on dropping detail."""
        return 1e-11 * peak if self.exact else self.allowed_error(peak)

    def follows_peak(self, most_peak: float) -> bool:
        """Whether the error allowed grows with a peak that will be measured, up to this one."""
        fixed = self.tolerance or self.region or self.a_priori
        return not fixed and not self.eps * most_peak > self.ceiling

    @property
    def states_error(self) -> bool:
        return self.tolerance is not None or not isinstance(self.eps, _Unstated)

    @property
    def asks_band_limited(self) -> bool:
        """Whether an option was given that only a band-limited field can take."""
        tuned = self.kernel or self.compact or not isinstance(self.oversampling, _Unstated)
        return bool(tuned or self.exact or self.degree is not None)

    @property
    def box(self) -> Region | None:
        return None if self.region is None else Region.of(self.region)

    @property
    def states_offset(self) -> bool:
        return not isinstance(self.offset, _Unstated)

    def with_tolerance(self, tolerance: float) -> Options:
        return replace(self, eps=Options.eps, tolerance=tolerance)

    def preferring(self, kernel: str, oversampling: float | None = None) -> Options:
        """The options with this kernel and oversampling, where the user has left them open."""
        if self.kernel or self.oversampling < FAMILIES[kernel].least_oversampling:
            return self
        stated = oversampling is None or not isinstance(self.oversampling, _Unstated)
        return replace(
            self, kernel=kernel, oversampling=self.oversampling if stated else oversampling
        )

    def _check_physical(self) -> None:
        for name in ("gm", "radius", "smoothing", "offset"):
            value, least = getattr(self, name), -math.inf if name == "offset" else 0
            if value is not None and not isinstance(value, _Unstated):
                if not isinstance(value, Real) or not least < float(value) < math.inf:
                    raise InputError(
                        f"{name}={value!r} is not possible. Give a number in SI units."
                    )
                object.__setattr__(self, name, float(value))
        if self.smoothing is not None and not 1e3 <= self.smoothing <= 5e6:
            raise InputError(f"smoothing={self.smoothing:g} must be in metres, from 1e3 to 5e6.")
        if self.heights is not None:
            try:
                low, high = map(float, () if isinstance(self.heights, str) else self.heights)
            except (TypeError, ValueError):
                low = high = math.nan
            if not -math.inf < low <= high < math.inf:
                raise InputError(
                    f"heights={self.heights!r} is not a range. Give low and high, in metres."
                )
            object.__setattr__(self, "heights", (low, high))

    def __post_init__(self) -> None:
        self._check_physical()
        check_gaps(self.gaps)
        if self.derivative is not None:
            check_derivative(self.derivative)
        if self.epochs is not None:
            object.__setattr__(self, "epochs", _instants(self.epochs))
        if not isinstance(self.kernel, str | None) or self.kernel not in (None, *FAMILIES):
            raise InputError(f"Unknown kernel {self.kernel!r}. Choose {', '.join(FAMILIES)}.")
        if self.compact and self.kernel not in (None, "fitted", "needlet"):
            raise InputError("A compact store takes only the needlet kernel. Drop one of the two.")
        family = FAMILIES[self.kernel or "fitted"]
        if self.oversampling is None:
            usual = _Unstated(1.25 if self.compact else family.oversampling)
            object.__setattr__(self, "oversampling", usual)
        if (box := self.box) is not None:
            object.__setattr__(self, "region", astuple(box))
        if (tolerance := self.tolerance) is not None:
            if not isinstance(tolerance, Real) or not 0 < float(tolerance) < math.inf:
                raise InputError(
                    f"tolerance={tolerance!r} is not possible. Give the largest error, in the "
                    "field's units, as a positive number."
                )
            if self.eps != Options.eps:
                raise InputError("eps and tolerance both state the error. Give only one.")
            object.__setattr__(self, "tolerance", float(tolerance))
        if (names := self.vector) is not None:
            if isinstance(names, str) or len(names) != 2 or names[0] == names[1]:
                raise InputError(
                    f"vector={names!r} must name two variables: the east and north components."
                )
            if self.variable is not None:
                raise InputError("vector names the variables to build. Drop variable.")
        if not isinstance(self.eps, _Unstated):
            object.__setattr__(self, "eps", check_eps(self.eps))
        for name in ("degree", "min_degree"):
            if (degree := getattr(self, name)) is not None:
                if not isinstance(degree, Integral) or isinstance(degree, bool) or int(degree) < 0:
                    raise InputError(
                        f"{name}={degree!r} is not possible. Give a whole number from 0."
                    )
                object.__setattr__(self, name, int(degree))
        low, high = family.least_oversampling, MOST_OVERSAMPLING
        if not isinstance(self.oversampling, Real) or not low <= float(self.oversampling) <= high:
            raise InputError(
                f"oversampling={self.oversampling!r} is not possible. Choose it from {low:g} "
                f"(a small store) to {high:g} (a short sum)."
            )


_PRIVATE = "odd", "ceiling", "a_priori", "exact"
PUBLIC_OPTIONS = [x.name for x in fields(Options) if x.name not in _PRIVATE]


def _instants(epochs: Any) -> tuple[np.datetime64, ...]:
    """The user's epochs as instants, to the millisecond."""
    clock = Clock()
    try:
        years = clock.numbers(epochs)
    except InputError as error:
        raise InputError(f"epochs: {error}") from None
    if years.ndim > 1 or not (abs(years) < np.inf).all() or (years > _LAST_YEAR).any():
        raise InputError(
            "epochs must hold one time for each model, none of them missing. A number is read as "
            "a decimal year: write a day as a date, such as '2010-01-16'."
        )
    return tuple(map(clock.instant, years.reshape(-1)))
