"""The dimensions beside the sphere's, such as time and level, and the slices around a target."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.coordinates.cf_times import REAL_CALENDARS, as_instants
from sphpipe.errors import InputError
from sphpipe.kernels.gather import bracket
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import as_floats, read_only

if TYPE_CHECKING:
    import xarray as xr

_DAY, _EPOCH = 86_400, np.datetime64("1970-01-01", "s")
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d)(?::(\d\d)(?::(\d\d(?:\.\d*)?))?)?)?Z?")
LACKING = -np.inf
"""The time of a date that a calendar does not have."""


class Bracket(NamedTuple):
    """The one or two slices around each target, and their weights. Both have shape (tap, target).

    A target without a value has the weight NaN.
    """

    slices: IntArray
    weights: FloatArray

    @classmethod
    def of(cls, low: IntArray, share: FloatArray, nearest: bool) -> Bracket:
        """From the slice before each target, and how far it lies towards the next."""
        if nearest:
            return cls((low + (share > 0.5))[None], (1 + 0 * share)[None])
        # The next slice is not read for a target that lies on its own.
        if not (between := share > 0).any():
            return cls(low[None], (1 - share)[None])
        return cls(np.array([low, low + between]), np.array([1 - share, share]))


@dataclass(frozen=True)
class Calendar:
    """Turns dates into seconds since `origin`, as one of CF's calendars counts them."""

    name: str = "proleptic_gregorian"
    origin: int = 0

    def numbers(self, values: Any) -> FloatArray:
        """The seconds of dates or decimal years: NaN for none, and `LACKING` for a date not in it.

        A real date stands for the same date and clock time in a model's calendar.
        """
        array = None if np.ma.is_masked(values) else np.asarray(values)
        if array is not None and array.dtype.kind in "OU" and self.name != Calendar.name:
            return np.vectorize(self._of_object, [float])(array)
        if array is not None and array.size and hasattr(array.flat[0], "calendar"):
            return np.vectorize(self._of_object, [float])(array)
        if self.name in REAL_CALENDARS:
            return _real_seconds(values, self.origin)
        days, seconds = np.divmod(_real_seconds(values, 0), _DAY)
        distinct, inverse = np.unique(days, return_inverse=True)
        starts = np.array([self._of_real_day(day) for day in distinct])
        return starts[inverse].reshape(days.shape) + seconds

    def _of_real_day(self, day: float) -> float:
        if not abs(day) < 1e9:
            return np.nan if np.isnan(day) else np.inf
        year, month, own = str(np.datetime64(int(day), "D")).rsplit("-", 2)
        return self._of_date(int(year), int(month), int(own), self.name)

    def _of_object(self, value: Any) -> float:
        if isinstance(value, str) and (found := _DATE.fullmatch(value.strip())):
            year, month, day, hour, minute, second = (float(x or 0) for x in found.groups())
            start = self._of_date(int(year), int(month), int(day), self.name)
            return start + 3600 * hour + 60 * minute + second
        if not hasattr(value, "calendar"):
            return float(self.numbers(_EPOCH + _microseconds(_real_seconds(value, 0))))
        # Dates of two real calendars are instants. Any others go by what they are called.
        both_real = value.calendar in REAL_CALENDARS and self.name in REAL_CALENDARS
        own = value.calendar if both_real else self.name
        seconds = 3600 * value.hour + 60 * value.minute + value.second + 1e-6 * value.microsecond
        return self._of_date(value.year, value.month, value.day, own) + seconds

    def _of_date(self, year: int, month: int, day: int, calendar: str) -> float:
        import cftime

        epoch = Calendar.name if calendar in REAL_CALENDARS else calendar
        try:
            days = cftime.datetime(year, month, day, calendar=calendar).toordinal()
        except ValueError:
            return LACKING
        return (days - cftime.datetime(1970, 1, 1, calendar=epoch).toordinal()) * _DAY - self.origin


def _microseconds(seconds: FloatArray) -> Any:
    return np.rint(seconds * 1e6).astype("m8[us]")


def _real_seconds(values: Any, origin: int) -> FloatArray:
    """Seconds since `origin`, which counts from 1970. Plain ``datetime64`` takes a short cut."""
    plain = type(values) is np.ndarray and values.dtype.kind == "M" and values.size > 1
    if plain and (unit := np.datetime_data(values.dtype))[1] == 1 and unit[0] in _TICKS:
        ticks, start = values.view(np.int64), origin * _TICKS[unit[0]]
        # NaT is the least of all.
        if max(abs(start), start - int(ticks.min()), int(ticks.max()) - start) < 2**62:
            return (ticks - start) / _TICKS[unit[0]]
    return Clock.seconds_from(_EPOCH + origin).numbers(values)


def holds_dates(axis: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, decoded or not."""
    undecoded = axis.dtype.kind in "fiu" and " since " in str(axis.attrs.get("units"))
    return axis.dtype.kind == "M" or undecoded or calendar_of(axis) is not None


def calendar_of(axis: xr.DataArray) -> str | None:
    """The calendar of cftime's dates."""
    return getattr(axis.values.flat[0], "calendar", None) if axis.size else None


def kind_of(values: Any) -> str:
    """NumPy's letter for dates or for durations, and else nothing."""
    kind = values.dtype if hasattr(values, "dtype") else np.asarray(values).dtype
    return kind.kind if kind.kind in "mM" else ""


def in_seconds(values: Any) -> Any:
    """Durations as seconds, and dates as seconds since 1970. Other values are left alone."""
    if not (kind := kind_of(values)):
        return values
    values = values if hasattr(values, "dtype") else np.asarray(values)
    return (values - _EPOCH if kind == "M" else values) / np.timedelta64(1, "s")


def counted(axis: xr.DataArray, kind: str) -> xr.DataArray:
    """A coordinate as plain numbers, for targets of this `kind_of` that went through `in_seconds`.

    For targets that are numbers, dates and durations count as their file does.
    """
    import xarray as xr

    own = "O" if calendar_of(axis) else kind_of(axis)
    if own == kind:
        return axis.copy(data=in_seconds(axis.values))
    if not kind and "units" in axis.encoding:
        # xarray would count from an epoch before 1582 in the wrong calendar.
        if own == "M" and (steps := as_instants(np.arange(2.0), axis.encoding)) is not None:
            return axis.copy(data=(axis.values - steps[0]) / (steps[1] - steps[0]))
        counts = xr.conventions.encode_cf_variable(axis.variable.to_base_variable())
        return xr.DataArray(counts.values, dims=axis.dims, name=axis.name, attrs=counts.attrs)
    holds = {"": "numbers", "m": "durations"}.get(own, "dates")
    cure = "time= (--time)" if holds_dates(axis) else f"{holds} for it"
    raise InputError(f"{axis.name!r} holds {holds}, and its target in at= does not. Give {cure}.")


@dataclass(frozen=True, eq=False)
class LeadingAxis:
    """A dimension along which slices are interpolated linearly, or in the logarithm.

    `known` are its labels as rising numbers, and `order` their indices. `clock` turns dates into
    such numbers. `span` names the first and last label.
    """

    dim: Hashable
    name: str
    known: FloatArray
    order: IntArray
    span: str
    clock: Calendar | Clock | None = None
    logarithmic: bool = False

    @classmethod
    def of(cls, axis: xr.DataArray, dated: bool = False, logarithmic: bool = False) -> LeadingAxis:
        """From a coordinate. If targets are `dated`, its numbers are CF's times or else years."""
        labels, name = axis.values, str(axis.name)
        if dated and labels.dtype.kind in "fiu" and holds_dates(axis):
            labels = _decoded(axis)
        clock: Calendar | Clock | None = Clock() if dated else None
        if labels.dtype.kind == "M" and len(labels):
            first = labels.min().astype("M8[s]")
            clock = Calendar(origin=0 if np.isnat(first) else int(first.astype(np.int64)))
        elif len(labels) and hasattr(labels[0], "calendar"):
            clock = Calendar(labels[0].calendar)
        known = _numbers(name, labels, clock)
        known = known[order := np.argsort(known)]
        if not len(known) or np.isnan(known).any() or not np.diff(known).all():
            raise InputError(
                f"{name!r} is empty, or has a missing or repeated label. Select distinct ones, as "
                "with drop_duplicates."
            )
        if logarithmic and known[0] <= 0:
            raise InputError(
                f"{name!r} reaches {known[0]:g}, which has no logarithm. Drop vertical."
            )
        span = f"{labels[order[0]]} to {labels[order[-1]]}"
        return cls(axis.dims[0], name, known, order, span, clock, logarithmic)

    @classmethod
    def counting(cls, dim: Hashable, size: int) -> LeadingAxis:
        """The axis whose labels are its indices."""
        return cls(dim, str(dim), np.arange(float(size)), np.arange(size), "")

    def numbers(self, values: Any) -> FloatArray:
        """Targets as `known` has the labels."""
        return _numbers(f"The target for {self.name}", values, self.clock)

    def bracket(self, wanted: FloatArray, nearest: bool) -> Bracket:
        """The slices around targets that are flat `numbers`."""
        low, share, known = np.empty(len(wanted), np.int64), np.empty(len(wanted)), self.known
        bracket(known, read_only(wanted), low, share)
        if self.logarithmic:
            with np.errstate(all="ignore"):
                steps = np.log(known.take(low + 1, mode="clip") / known[low])
                share = np.where(share > 0, np.log(wanted / known[low]) / steps, share)
        slices, weights = Bracket.of(low, share, nearest)
        return Bracket(self.order.take(slices), weights)

    def outside(self, wanted: FloatArray) -> Any:
        """Which targets lie beyond the labels, or are dates that the calendar lacks."""
        return (wanted < self.known[0]) | (wanted > self.known[-1])

    def notices(self, wanted: FloatArray) -> Iterator[str]:
        """The warnings for the targets that are `outside`."""
        if not (count := np.count_nonzero(self.outside(wanted))):
            return
        start, lacking = f"of {wanted.size:,} targets for {self.name!r} are", 0
        if isinstance(self.clock, Calendar) and (lacking := int((wanted == LACKING).sum())):
            dates = f"dates that the {self.clock.name} calendar lacks"
            yield f"{lacking:,} {start} {dates}, and give NaN."
        if count > lacking:
            yield f"{count - lacking:,} {start} outside the data's {self.span}, and give NaN."


def _numbers(name: str, values: Any, clock: Calendar | Clock | None) -> FloatArray:
    if clock:
        return clock.numbers(values)
    if np.asarray(values).dtype.kind == "m":
        return np.asarray(values) / np.timedelta64(1, "s")
    return as_floats(name, values)


def _decoded(axis: xr.DataArray) -> Any:
    """CF's counts as ``datetime64``, or as cftime's dates for a model's calendar."""
    import cftime

    if (instants := as_instants(axis.values, axis.attrs)) is not None:
        return instants
    units, calendar = axis.attrs["units"], str(axis.attrs.get("calendar", "standard")).lower()
    with suppress(ValueError, OverflowError):
        return cftime.num2date(axis.values, units, calendar)
    raise InputError(
        f"{axis.name!r} counts {units} in the calendar {calendar}, which gives no dates. Assign "
        f"dates to it, or give its numbers: at={{{axis.name!r}: ...}} (--at {axis.name}=COLUMN)."
    )
