"""One conversion of heights: what it must check, and the shift at any pixel or point.

With N the geoid's height above the ellipsoid, H = h − N is above the geoid and h = H + N is above
the ellipsoid: Heiskanen and Moritz (1967), eq. 4-58.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.stated import METRE, SURFACES, Stated, Unit
from sphpipe.coordinates.systems import (
    WGS84,
    horizontal_part,
    parse_crs,
    radius_of,
    to_degrees,
    to_geographic,
)
from sphpipe.errors import InputError
from sphpipe.heights import lattice
from sphpipe.heights.datum_change import start_notes
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.options import HeightOptions
from sphpipe.heights.vertical import (
    datum_name,
    is_same_datum,
    vertical_crs,
    vertical_of,
    with_heights,
)
from sphpipe.models.bodies import EARTH, body_of_radius
from sphpipe.store.tiles import MemoryTiles
from sphpipe.streaming.options import ColumnOptions

OUTSIDE = ("raise", "nan", "keep")
FORMULAS = {"orthometric": "H = h − N", "ellipsoidal": "h = H + N"}
Affine = tuple[float, float, float, float, float, float]
"""(a, …, f): a pixel's middle is at x = a column + b row + c, y = d column + e row + f."""

# What a lattice may add to the error: in metres of height, and in degrees, of which this is 1 mm.
_HEIGHT_TOLERANCE, _PLACE_TOLERANCE = 1e-6, 1e-8
_WIDEST_STEP = 64
# These agree within centimetres in height.
_GLOBAL_DATUM = re.compile(r"World Geodetic System 1984|International Terrestrial Reference")


@dataclass(frozen=True)
class ConversionOptions(HeightOptions):
    """The checked options of a conversion: see `sphpipe.convert_heights`."""

    to: str
    # How the command reads a table.
    columns: ColumnOptions = field(default_factory=ColumnOptions)

    def __post_init__(self) -> None:
        for name, choices in (("to", SURFACES), ("outside", OUTSIDE)):
            if not isinstance(given := getattr(self, name), str) or given not in choices:
                raise InputError(f"{name}={given!r} is not possible. Choose {', '.join(choices)}.")
        if self.crs is not None:
            object.__setattr__(self, "crs", parse_crs(self.crs).to_wkt())
        if self.height_unit is not None:
            Unit.named(str(self.height_unit), "height_unit")


@dataclass(frozen=True)
class ShiftCounts:
    """The shifts so far, in metres, and the heights that got none, with the place of one.

    `voids` counts the pixels that were left alone, as they hold a usual code for no value.
    """

    count: int = 0
    total: float = 0.0
    low: float = math.inf
    high: float = -math.inf
    outside: int = 0
    example: str = ""
    voids: int = 0

    def __add__(self, other: ShiftCounts) -> ShiftCounts:
        sums = self.count + other.count, self.total + other.total
        extremes = min(self.low, other.low), max(self.high, other.high)
        outside = self.outside + other.outside, self.example or other.example
        return ShiftCounts(*sums, *extremes, *outside, self.voids + other.voids)

    def summary(self, formula: str) -> str:
        """The smallest, mean and largest shift, and the formula."""
        if not self.count:
            return f"No height was shifted: {formula}"
        noun = "height" if self.count == 1 else "heights"
        return (
            f"Shifted {self.count:,} {noun}: smallest {self.low:+.4f} m, mean "
            f"{self.total / self.count:+.4f} m, largest {self.high:+.4f} m; {formula}"
        )


def formula_of(geoid: GeoidField, to: str) -> str:
    """What a conversion does to a height, in words for the user."""
    if not (old := geoid.old):
        return f"{FORMULAS[to]}, with N from {geoid.name}"
    if old.geoid:
        return f"new H = H + N1 − N2, with N1 from {old.name} and N2 from {geoid.name}"
    ends = " to ".join(parse_crs(x.vertical).name for x in (old, geoid))
    return f"new H = H {'−' if old.subtracts else '+'} V, with V from {geoid.name}: {ends}"


@dataclass(frozen=True, eq=False)
class Conversion:
    """The shift of one file's heights, in their own `unit`. `notes` are what to tell the user.

    `crs` is the file's horizontal system, as WKT. From one geoid to another, N stands for the new
    one's less the old one's; and for a grid of shifts, for its values.
    """

    geoid: GeoidField
    request: ConversionOptions
    crs: str
    unit: Unit
    place: str
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, geoid: GeoidField, request: ConversionOptions, own: Any, stated: Stated, place: str
    ) -> Conversion:
        """Check a request against a file's `own` system, and what else it has `stated`."""
        notes = list(geoid.notes)
        crs = _system(own, request, place, notes)
        # A file's word on its heights holds, also where the user's system places its points.
        in_file = Stated() if own is None else vertical_of(own, place)
        stated, level = in_file | stated | vertical_of(crs, place), horizontal_part(crs)
        stated |= Stated(body=body_of_radius(radius_of(level) or 0))
        notes += _body_notes(stated.body, geoid, request, place)
        if geoid.old:
            notes += start_notes(stated, geoid, request.force, place)
        elif stated.surface == request.to and not request.force:
            other = " To change their geoid, name the old one as from_geoid= (--from-geoid)."
            other *= request.to == "orthometric"
            datum = f", above {stated.datum}" if stated.datum else ""
            raise InputError(
                f"{place} states that its heights are {request.to} already{datum}. If that is "
                f"wrong, pass force=True (--force).{other}"
            )
        if stated.datum and request.to == "ellipsoidal":
            notes += _datum_notes(stated.datum, geoid, place)
        if not geoid.old:
            notes += _horizontal_notes(level, geoid, place)
        elif before := geoid.old.geoid:
            notes += [*before.notes, *_body_notes(stated.body, before, request, place)]
            notes += _frame_notes(before, geoid)
        unit = _unit(request, stated.unit, level, place, notes)
        return cls(geoid, request, level.to_wkt(), unit, place, notes)

    @cached_property
    def vertical(self) -> Any:
        """The output's vertical system; None for ellipsoidal heights."""
        if self.request.to == "ellipsoidal":
            return None
        return vertical_crs(self.geoid.vertical, self.geoid.name, self.unit)

    def output_crs(self, for_las: bool = False) -> str:
        """The output's whole system, as WKT."""
        return with_heights(parse_crs(self.crs), self.vertical, self.unit, for_las)

    @property
    def factor(self) -> float:
        """From N in metres to the shift in the file's unit."""
        old = self.geoid.old
        adds = not old.subtracts if old else self.request.to == "ellipsoidal"
        return (1 if adds else -1) / self.unit.metres

    def less_old(self, find: Callable[[Conversion], FloatArray]) -> FloatArray:
        """What `find` gives with this geoid, less what it gives with the old one, if any."""
        return find(self) if self._of_old is None else find(self) - find(self._of_old)

    @cached_property
    def _of_old(self) -> Conversion | None:
        old = self.geoid.old
        return replace(self, geoid=old.geoid) if old and old.geoid else None

    def degrees(self, x: Any, y: Any) -> tuple[FloatArray, FloatArray]:
        """The geoid's latitudes and longitudes of points in the file's system."""
        if self._in_degrees:
            # Rounding may put a raster's row at the pole just beyond it.
            y = np.where(np.abs(y) < 90 + _PLACE_TOLERANCE, np.clip(y, -90, 90), y)
        return to_degrees(self.crs, x, y, self.geoid.geographic or WGS84)

    def at_points(self, x: Any, y: Any, scales: Any = (1, 1), offsets: Any = (0, 0)) -> FloatArray:
        """N at points whose coordinates are ``x × scale + offset``, or NaN."""
        return self.less_old(lambda own: own._at_points(x, y, scales, offsets))

    def on_pixels(self, pixels: Affine, rows: range, columns: range) -> FloatArray:
        """N at the middle of these pixels, or NaN."""
        return self.less_old(lambda own: own._on_pixels(pixels, rows, columns))

    def _at_points(self, x: Any, y: Any, scales: Any, offsets: Any) -> FloatArray:
        def place(x: FloatArray, y: FloatArray) -> FloatArray:
            return np.array(self.degrees(x * scales[0] + offsets[0], y * scales[1] + offsets[1]))

        if not len(x):
            return np.empty(0)
        if self.geoid.is_smooth:
            found = lattice.at_points(lambda *xy: self.geoid(*place(*xy)), x, y, self._tolerance)
            if found is not None:
                return found[0]
        places = lattice.at_points(place, x, y, _PLACE_TOLERANCE)
        return self.geoid(*(place(x, y) if places is None else _on_globe(places)))

    def _on_pixels(self, pixels: Affine, rows: range, columns: range) -> FloatArray:
        (a, b, c, d, e, f), geoid, shape = pixels, self.geoid, (len(rows), len(columns))

        def place(row: FloatArray, column: FloatArray) -> FloatArray:
            return np.array(self.degrees(a * column + b * row + c, d * column + e * row + f))

        def on_lattice(function: lattice.Function, step: int, tolerance: float) -> Any:
            return lattice.on_pixels(function, rows, columns, step, tolerance)

        if geoid.is_smooth:
            step = self._step(place, rows, columns)
            found = on_lattice(lambda *at: geoid(*place(*at)), step, self._tolerance)
            if found is not None:
                return found[0]
        elif own := geoid.local_sum:
            grid, out = own.grid, np.empty((1, math.prod(shape)))
            tolerance = _PLACE_TOLERANCE / (1.0 if grid.crs else max(grid.lat.step, grid.lon.step))
            nodes = on_lattice(
                lambda *at: np.array(grid.positions(*place(*at))[:2]), _WIDEST_STEP, tolerance
            )
            if nodes is not None and isinstance(own.tiles, MemoryTiles):
                y, x = nodes.reshape(2, -1)
                own.at_positions(y, x, own.tiles.origins, out, 0)
                return out.reshape(shape)
        if (places := on_lattice(place, _WIDEST_STEP, _PLACE_TOLERANCE)) is None:
            at = np.meshgrid(rows, columns, indexing="ij")
            return geoid(*place(*(each.ravel().astype(np.float64) for each in at))).reshape(shape)
        return geoid(*_on_globe(places))

    def tally(self, heights: FloatArray, counted: BoolArray | None, position: Any) -> ShiftCounts:
        """The tally of N at the `counted` points. `position` gives x and y for a flat index."""
        own = heights if counted is None else heights[counted]
        total, outside, example = float(own.sum()), 0, ""
        if math.isnan(total):
            lacking = np.isnan(heights) & (True if counted is None else counted)
            x, y = position(int(lacking.argmax()))
            (lat,), (lon,) = self.degrees(np.array([x]), np.array([y]))
            example = f"x {x:.10g}, y {y:.10g} (latitude {lat:.6f}, longitude {lon:.6f})"
            outside, own = int(lacking.sum()), own[~np.isnan(own)]
            total = float(own.sum())
        if not own.size:
            return ShiftCounts(outside=outside, example=example)
        sign = math.copysign(1, self.factor)
        low, high = sorted([sign * float(own.min()), sign * float(own.max())])
        return ShiftCounts(own.size, sign * total, low, high, outside, example)

    def outside_notes(self, tally: ShiftCounts, noun: str, blank: str) -> list[str]:
        """What became of the heights that got no shift. Raises for any outside, unless allowed."""
        voids = [
            f"{self.place} states no nodata value, but {tally.voids:,} {noun} hold a usual code "
            "for one, such as -9999 or -32768. They are not shifted. State the right nodata value, "
            "as with gdal_edit -a_nodata."
        ] * bool(tally.voids)
        if not tally.outside:
            return voids
        names = " or ".join(x.geoid.name for x in (self._of_old, self) if x)
        found = (
            f"{self.place}: {names} has no value at {tally.outside:,} of "
            f"{tally.outside + tally.count:,} {noun}, such as {tally.example}"
        )
        if self.request.outside == "raise":
            raise InputError(
                f'{found}. Use a geoid that covers them, or pass outside="nan" (--outside nan) to '
                f'have them {blank}, or "keep" to leave them unshifted.'
            )
        fate = blank if self.request.outside == "nan" else "not shifted"
        return [f"{found}. They are {fate}.", *voids]

    @cached_property
    def _in_degrees(self) -> bool:
        return bool(parse_crs(self.crs).axis_info[0].unit_name == "degree")

    @property
    def _tolerance(self) -> float:
        # The values at the nodes and at the check are each off by up to the field's bound.
        return _HEIGHT_TOLERANCE + self.geoid.field.error_bound

    def _step(self, place: lattice.Function, rows: range, columns: range) -> int:
        """The pixels between nodes that put a few on the geoid's shortest wave."""
        row, column = (np.linspace(x.start, x.stop - 1, 3) for x in (rows, columns))
        here, *next_to = (place(row + j, column + i) for j, i in ((0, 0), (1, 0), (0, 1)))
        moves = (np.array(next_to) - here + 180) % 360 - 180
        pixel = np.hypot(moves[:, 0], moves[:, 1] * np.cos(np.radians(here[0]))).max()
        most = 2 / (math.radians(pixel) * (self.geoid.field.degree + 1)) if pixel > 0 else 1
        return min(2 ** int(math.log2(max(most, 1))), _WIDEST_STEP)


def _on_globe(places: FloatArray) -> FloatArray:
    np.clip(places[0], -90, 90, out=places[0])
    return places


def _system(own: Any, request: ConversionOptions, place: str, notes: list[str]) -> Any:
    """The file's own system, or the user's if it has none or that only adds heights."""
    given = request.crs and parse_crs(request.crs)
    if own is None or horizontal_part(own).geodetic_crs is None:
        if given is None:
            raise InputError(
                f"{place} states no reference system, so its points cannot be placed on the globe. "
                "Give one, as in crs='EPSG:32632' (--crs EPSG:32632)."
            )
        if horizontal_part(given).geodetic_crs is None:
            raise InputError(
                f"{given.name} does not place points on the globe. Give a horizontal system too, "
                "as in crs='EPSG:32632+5773' (--crs EPSG:32632+5773)."
            )
        return given
    if given is None:
        return own
    if not horizontal_part(own).equals(horizontal_part(given), ignore_axis_order=True):
        notes.append(f"{place} states its own system, {own.name}, so {given.name} is not used.")
        return own
    return given


def _unit(
    request: ConversionOptions, stated: Unit | None, level: Any, place: str, notes: list[str]
) -> Unit:
    if request.height_unit is not None:
        return Unit.named(request.height_unit, "height_unit")
    if stated or not level.is_projected:
        return stated or METRE
    axis = level.axis_info[0]
    unit = Unit.of(axis.unit_name, axis.unit_conversion_factor)
    if unit != METRE:
        notes.append(
            f"{place} states no unit for its heights, so they are taken to be in that of x and y: "
            f"{unit.name}. If they are not, pass height_unit= (--height-unit)."
        )
    return unit


def _body_notes(
    body: str | None, geoid: GeoidField, request: ConversionOptions, place: str
) -> list[str]:
    if body in (None, geoid.body or EARTH):
        return []
    if geoid.body and not request.force:
        raise InputError(
            f"{place} is of {body}, and {geoid.name} is of {geoid.body}. Give a geoid of the same "
            "body; or, if one of them states the wrong body, pass force=True (--force)."
        )
    return [f"{place} is of {body}, and {geoid.name} does not say that it is of the same body."]


def _datum_notes(stated: str, geoid: GeoidField, place: str) -> list[str]:
    own = datum_name(vertical_crs(geoid.vertical, geoid.name, METRE))
    if is_same_datum(stated, own):
        return []
    doubt = f"is of {own}" if geoid.vertical else "does not say that it is of that datum"
    return [
        f"{place} states heights above {stated}, and {geoid.name} {doubt}. The result is off by "
        "any difference between the two, which can be a metre or more."
    ]


def _frame_notes(old: GeoidField, new: GeoidField) -> list[str]:
    own, other = (parse_crs(x.geographic or WGS84).datum.name for x in (old, new))
    if own == other or all(map(_GLOBAL_DATUM.match, (own, other))):
        return []
    return [
        f"{old.name} is above the ellipsoid of {own}, and {new.name} above that of {other}. The "
        "result is off by any difference in height between the two, which can be a metre or more."
    ]


def _horizontal_notes(level: Any, geoid: GeoidField, place: str) -> list[str]:
    target = parse_crs(geoid.geographic or WGS84)
    own, other = level.geodetic_crs.datum.name, target.datum.name
    accuracy = to_geographic(level.to_wkt(), geoid.geographic or WGS84).accuracy
    if own == other or all(map(_GLOBAL_DATUM.match, (own, other))) or accuracy == 0:
        return []
    within = f" (the best is good to {accuracy:g} m)" * (accuracy > 0)
    of_geoid = f"that of {geoid.name}" if geoid.geographic else f"taken for {geoid.name}"
    return [
        f"{place}: its datum, {own}, has no exact conversion to {other}, {of_geoid}{within}. "
        "Ellipsoidal heights are taken to be above the geoid's own ellipsoid."
    ]
