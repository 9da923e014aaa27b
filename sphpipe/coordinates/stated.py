"""`Stated`: what a file says of its own values, as every reader reports it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import BoolArray
from sphpipe.errors import InputError

SURFACES = ("orthometric", "ellipsoidal")


@dataclass(frozen=True)
class Unit:
    """A unit of length, with its EPSG code if it has a usual one."""

    name: str
    metres: float
    code: int = 32767

    @classmethod
    def of(cls, name: str, metres: float) -> Unit:
        """The known unit of this length, or else a new one."""
        known = (x for x in UNITS.values() if math.isclose(x.metres, metres, rel_tol=1e-8))
        return next(known, cls(name, metres))

    @classmethod
    def named(cls, text: str, place: str) -> Unit:
        """The unit that a file or an option names."""
        for pattern, unit in UNITS.items():
            if re.fullmatch(pattern, re.sub(r"[\W_]", "", text.lower())):
                return unit
        raise InputError(
            f"{place}: the heights' unit {text!r} is not known. State it with height_unit= "
            "(--height-unit): m, km, ft or us-ft."
        )

    def in_metres(self, lengths: Any) -> Any:
        """Lengths of this unit in metres, rounded once, so that 1250 ft is exactly 381 m."""
        ratio = Fraction(self.metres).limit_denominator(10**6)
        return lengths if ratio == 1 else lengths * ratio.numerator / ratio.denominator


METRE = Unit("metre", 1.0, 9001)
UNITS = {
    "m|met(er|re)s?": METRE,
    "(international|intl?)?(ft|foot|feet)": Unit("foot", 0.3048, 9002),
    "(us|survey|ussurvey)(ft|foot|feet)|(ft|foot|feet)us": Unit(
        "US survey foot", 1200 / 3937, 9003
    ),
    "kms?|kilomet(er|re)s?": Unit("kilometre", 1000.0, 9036),
    "cm|centimet(er|re)s?": Unit("centimetre", 0.01, 1033),
    "mm|millimet(er|re)s?": Unit("millimetre", 0.001, 1025),
}


@dataclass(frozen=True)
class Stated:
    """What a file states of its values. None, or nothing, where it is silent.

    Attributes
    ----------
    surface
        Which of the `SURFACES` its heights are measured from.
    unit, datum
        The heights' unit, and the name of their datum.
    body
        The planet or moon, as in ``Mars``.
    missing
        The numbers that stand for no value, as they are stored.
    valid
        The least and the greatest number that is a value, as it is stored.
    """

    surface: str | None = None
    unit: Unit | None = None
    datum: str | None = None
    body: str | None = None
    missing: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)

    def __or__(self, other: Stated) -> Stated:
        """This statement, completed by another."""
        same = self.surface in (None, other.surface)
        return Stated(
            self.surface or other.surface,
            self.unit or other.unit,
            self.datum or (other.datum if same else None),
            self.body or other.body,
            (*self.missing, *other.missing),
            (max(self.valid[0], other.valid[0]), min(self.valid[1], other.valid[1])),
        )

    def is_missing(self, stored: NDArray) -> BoolArray:
        """Which stored numbers stand for no value."""
        marks, (low, high) = np.array(self.missing, float), np.array(self.valid, float)
        if stored.dtype.kind == "f":
            # A mark of -999.9 in double precision means the nearest number of the values' type.
            with np.errstate(over="ignore"):
                marks, low, high = (x.astype(stored.dtype) for x in (marks, low, high))
        return np.isin(stored, marks) | (stored < low) | (stored > high)
