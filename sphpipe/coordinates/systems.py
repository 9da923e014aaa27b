"""Coordinate reference systems, through pyproj: from x and y in any of them to degrees."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.columns import Column, words
from sphpipe.coordinates.height_units import unit_of
from sphpipe.coordinates.stated import Unit
from sphpipe.errors import InputError, PointError, warn_client
from sphpipe.extras import needed

WGS84 = "EPSG:4326"
Shape = tuple[float, float]
"""An ellipsoid's equatorial radius in metres, and its flattening."""

_WGS84_SHAPE = 6378137.0, 1 / 298.257223563
# Projections are often used this many degrees beyond the area that they were made for.
_MARGIN = 10


def pyproj() -> Any:
    """The pyproj module, or an error that says how to install it."""
    return needed("pyproj", "geo", "A reference system", "using")


def parse_crs(given: Any, place: str = "crs") -> Any:
    """A pyproj CRS from anything that pyproj takes."""
    try:
        return pyproj().CRS.from_user_input(given)
    except pyproj().exceptions.CRSError:
        raise InputError(
            f"{place}: the reference system {str(given)[:60]!r} is unknown. Give a code such as "
            "EPSG:32632, or WKT."
        ) from None


def horizontal_part(crs: Any) -> Any:
    """A system without its heights."""
    if crs.is_bound and crs.source_crs.is_compound:
        return horizontal_part(crs.source_crs)
    if crs.is_compound and crs.sub_crs_list:
        return horizontal_part(crs.sub_crs_list[0])
    return crs.to_2d() if len(crs.axis_info) > 2 and not crs.is_geocentric else crs


def radius_of(crs: Any) -> float | None:
    """The semi-major axis of a system's ellipsoid in metres, which tells its planet."""
    ellipsoid = crs and horizontal_part(crs).ellipsoid
    return ellipsoid.semi_major_metre if ellipsoid else None


@lru_cache(maxsize=32)
def to_geographic(crs: str, geographic: str = WGS84) -> Any:
    """The transformer from x and y of a system to longitude and latitude of `geographic`.

    On another body it gives the system's own latitudes and longitudes. Threads may share it.
    """
    source = parse_crs(crs)
    is_earth = math.isclose(radius_of(source) or 0, _WGS84_SHAPE[0], rel_tol=0.01)
    for target in (
        geographic if is_earth else None,
        source.source_crs if source.is_derived else None,
        source.geodetic_crs,
    ):
        try:
            if target is not None:
                return pyproj().Transformer.from_crs(source, target, always_xy=True)
        except pyproj().exceptions.ProjError:
            continue
    raise InputError(
        f"pyproj finds no way from {source.name} to latitudes and longitudes. State a system that "
        "is tied to the globe."
    )


def to_degrees(
    crs: str, x: FloatArray, y: FloatArray, geographic: str = WGS84
) -> tuple[FloatArray, FloatArray]:
    """The latitudes and longitudes of points in a system; NaN for any that is off the globe."""
    lon, lat = map(np.asarray, to_geographic(crs, geographic).transform(x, y))
    if not (known := (np.abs(lat) <= 90) & np.isfinite(lon)).all():
        lat, lon = np.where(known, lat, np.nan), np.where(known, lon, np.nan)
    return lat, lon


@dataclass(frozen=True)
class System:
    """The reference system of a user's points. X is always the easting or the longitude.

    Attributes
    ----------
    wkt
        The system without its heights.
    metres
        The length of a unit of x and y; None for angles.
    vertical
        The name of its heights, if it has any.
    z_metres
        The length of a unit of z, if that is geocentric or above the ellipsoid.
    area
        West, south, east and north of where it is meant to be used, in degrees.
    radius
        The semi-major axis of its ellipsoid in metres; None for geocentric points, which need none.
    """

    wkt: str
    name: str
    is_geocentric: bool
    in_degrees: bool
    metres: float | None
    vertical: str | None
    z_metres: float | None
    area: tuple[float, float, float, float] | None
    calls_northing_x: bool
    radius: float | None

    @classmethod
    def of(cls, given: Any, place: str = "crs") -> System:
        """From anything that pyproj takes."""
        crs = parse_crs(given, place)
        level = horizontal_part(crs)
        if len(level.axis_info) < 2 or level.geodetic_crs is None:
            raise InputError(
                f"{place}: {crs.name} does not place points on the globe. Give a geographic, "
                "projected or geocentric system, such as EPSG:32632."
            )
        first, second = level.axis_info[:2]
        factor, geocentric = first.unit_conversion_factor, level.is_geocentric
        in_degrees = (
            level.is_geographic
            and not level.is_derived
            and {first.direction, second.direction} == {"north", "east"}
            and math.isclose(factor, math.pi / 180)
            and not level.prime_meridian.longitude
        )
        vertical, z_metres = (None, factor) if geocentric else _third_axis(crs)
        area = level.area_of_use or crs.area_of_use
        return cls(
            level.to_wkt(),
            level.name,
            geocentric,
            in_degrees,
            None if level.is_geographic else factor,
            vertical,
            z_metres,
            area and area.bounds,
            (first.abbrev.upper(), first.direction, second.direction) == ("X", "north", "east"),
            None if geocentric else radius_of(level),
        )

    def is_level_with(self, other: System) -> bool:
        """Whether x and y mean the same in both."""
        return bool(parse_crs(self.wkt).equals(parse_crs(other.wkt), ignore_axis_order=True))

    def with_heights(self, above: str) -> System:
        """The system, once it is known to suit heights `above` the ellipsoid or the geoid."""
        if above == "geoid" and (self.is_geocentric or self.vertical or self.z_metres):
            raise InputError(
                f"{self.name} has heights of its own. With geoid, give a system of two dimensions, "
                "and the heights above the geoid as height."
            )
        return self

    def check_angles(self, cure: str) -> None:
        """Refuse latitudes and longitudes in a system that has other coordinates."""
        if not self.in_degrees:
            raise InputError(f"{self.name} has no latitudes and longitudes in degrees. {cure}")

    def check_z(self, z: str, height: str) -> None:
        """Refuse a z that gives no ellipsoidal height. The arguments spell those two options."""
        if self.z_metres is None:
            what = f"is {self.vertical}" if self.vertical else "is not defined"
            raise InputError(
                f"In {self.name}, {z} {what}, and the field needs heights above the ellipsoid. "
                f"Pass those in metres as {height}, converted by sphpipe heights if need be."
            )

    def check_height(self, z: str, height: str) -> None:
        """Stop or warn where heights in this system would not be metres above the ellipsoid."""
        if self.vertical and self.z_metres != 1:
            cure = f"Pass them as {z}" if self.z_metres else "Convert them with sphpipe heights"
            raise InputError(
                f"The system's heights are {self.vertical}, and {height} is in metres above the "
                f"ellipsoid. {cure}; or, if they are such metres, give a system without heights."
            )
        if self.metres not in (None, 1) and not (self.vertical or self.is_geocentric):
            warn_client(
                f"{self.name} is not in metres, but {height} is taken to be, unless its column "
                "states another unit."
            )

    def warn_of_order(self) -> None:
        """Warn users whose country writes the axes the other way round."""
        if self.calls_northing_x:
            warn_client(
                f"{self.name} calls its northing X, but x is taken as the easting and y as the "
                "northing. If yours follow the system's own order, exchange them."
            )

    def scale(self, column: Column, role: str, source: str) -> float:
        """The factor from the unit that a column states for x, y or z to the system's own."""
        own = self.z_metres if role == "z" else self.metres
        if own is None:
            return 1.0
        marks = words(f"{'' if column.is_unnamed else column.name} {column.units}")
        if {"deg", "degree", "degrees"} & set(marks):
            raise InputError(
                f"{source}: {column.name!r} is in degrees, and {self.name} is not. Give the "
                "coordinates' own system."
            )
        try:
            unit = unit_of(Column(" ".join(filter(str.isalpha, marks))), source)
        except InputError:
            return 1.0
        if unit is None or unit == Unit.of("", own):
            return 1.0
        # "ft" may stand for either foot.
        return (
            1.0 if unit.name == "foot" and abs(unit.metres / own - 1) < 1e-5 else unit.metres / own
        )

    def located(
        self,
        x: FloatArray,
        y: FloatArray,
        z: FloatArray | None = None,
        shape: Shape | None = None,
        geographic: str = WGS84,
    ) -> dict[str, FloatArray]:
        """The ``lat`` and ``lon`` of flat points and, with `z`, their ``height`` in metres.

        Geocentric points are put on the ellipsoid `shape`, or else on WGS 84. NaN gives NaN.
        Raises `PointError` for a point that cannot be in this system.
        """
        if self.is_geocentric:
            assert z is not None
            return self._from_centre(x, y, z, shape)
        # pyproj takes an array of one number for a scalar, of which NumPy warns.
        if len(x) == 1:
            twice = None if z is None else z.repeat(2)
            found = self.located(x.repeat(2), y.repeat(2), twice, shape, geographic)
            return {role: values[:1] for role, values in found.items()}
        lat, lon = to_degrees(self.wkt, x, y, geographic)
        self._check(x, y, lat, lon)
        if z is None:
            return {"lat": lat, "lon": lon}
        assert self.z_metres is not None
        height = z * self.z_metres
        if solid := _to_wgs84(self.wkt):
            height = np.where(np.isnan(lat), np.nan, solid.transform(x, y, height)[2])
        return {"lat": lat, "lon": lon, "height": height}

    def _check(self, x: FloatArray, y: FloatArray, lat: FloatArray, lon: FloatArray) -> None:
        def refuse(wrong: BoolArray, cause: str, cure: str) -> None:
            if wrong.any():
                k = int(wrong.argmax())
                raise PointError(k, "lat", f"x {x[k]:.10g}, y {y[k]:.10g} {cause}", cure)

        known, order = ~np.isnan(x + y), "x is the easting or longitude"
        if self.area and self.metres and (out := known & ~self._holds(lat, lon, 0)).any():
            cause = f"lies outside the area of {self.name}"
            small = out & (np.abs(x) <= 360) & (np.abs(y) <= 360)
            refuse(small, cause, "If those are degrees, leave out the reference system.")
            far = out & ~self._holds(lat, lon, _MARGIN)
            if far.any():
                refuse(
                    far & self._holds(*to_degrees(self.wkt, y, x), 0),
                    f"{cause}, and would lie inside with x and y swapped",
                    f"Exchange them: {order}.",
                )
        refuse(
            known & np.isnan(lat),
            f"is not on the globe in {self.name}",
            f"Check the system and its unit, and that {order}.",
        )

    def _holds(self, lat: FloatArray, lon: FloatArray, margin: float) -> BoolArray:
        assert self.area
        west, south, east, north = self.area
        width = (east - west) % 360 or 360
        along = (lon - west + margin) % 360 <= width + 2 * margin
        return along & (lat >= south - margin) & (lat <= north + margin)

    def _from_centre(
        self, x: FloatArray, y: FloatArray, z: FloatArray, shape: Shape | None
    ) -> dict[str, FloatArray]:
        axes, known = np.array([x, y, z]), ~np.isnan(x + y + z)
        if solid := _to_wgs84(self.wkt):
            # The padding keeps pyproj from taking one point for a scalar.
            moved = np.array(solid.transform(*np.pad(axes, ((0, 0), (0, 2)))))[:, :-2]
        else:
            moved = axes * (self.z_metres or 1.0)
        radius, flattening = shape or (_WGS84_SHAPE if solid else _shape_of(self.wkt))
        moved[:, ~known] = np.nan
        distance = np.sqrt((moved**2).sum(axis=0))
        if (wrong := known & ~((distance > radius / 4) & np.isfinite(distance))).any():
            k = int(wrong.argmax())
            raise PointError(
                k,
                "lat",
                "x {:.10g}, y {:.10g}, z {:.10g} is {:.6g} m from the centre".format(
                    *axes[:, k], distance[k]
                ),
                f"Give geocentric coordinates in the unit of {self.name}.",
            )
        return geodetic(moved, radius, flattening)


def vertical_part(crs: Any) -> Any:
    """The part of a system whose last axis is its third, or None if it has only two."""
    while crs.is_bound or crs.is_compound:
        crs = crs.source_crs if crs.is_bound else crs.sub_crs_list[-1]
    return crs if crs.is_vertical or len(crs.axis_info) > 2 else None


def _third_axis(crs: Any) -> tuple[str | None, float | None]:
    """What a system calls its heights, and their unit in metres if they are ellipsoidal."""
    if (crs := vertical_part(crs)) is None:
        return None, None
    axis = crs.axis_info[-1]
    name = crs.name if crs.is_vertical else "ellipsoidal height"
    usable = axis.direction == "up" and "ellips" in name.lower()
    return f"{name} in {axis.unit_name}", axis.unit_conversion_factor if usable else None


@lru_cache(maxsize=32)
def _to_wgs84(crs: str) -> Any:
    """The transformer to the same kind of three coordinates in WGS 84; None on another body."""
    source = parse_crs(crs)
    pair = (source, "EPSG:4978") if source.is_geocentric else (source.to_3d(), "EPSG:4979")
    try:
        return pyproj().Transformer.from_crs(*pair, always_xy=True)
    except pyproj().exceptions.ProjError:
        return None


@lru_cache(maxsize=32)
def _shape_of(crs: str) -> Shape:
    ellipsoid = parse_crs(crs).ellipsoid
    return ellipsoid.semi_major_metre, 1 - ellipsoid.semi_minor_metre / ellipsoid.semi_major_metre


def geodetic(axes: FloatArray, radius: float, flattening: float) -> dict[str, FloatArray]:
    """Geodetic coordinates from geocentric ones, by iterating on the reduced latitude.

    PROJ makes one such step, which is not enough at the height of a satellite.
    """
    (x, y, z), ratio = axes, 1 - flattening
    axial, e2 = np.hypot(x, y), flattening * (2 - flattening)
    reduced = np.arctan2(z, ratio * axial)
    for _ in range(3 if flattening < 0.01 else 8):
        north = z + e2 / ratio * radius * np.sin(reduced) ** 3
        out = axial - e2 * radius * np.cos(reduced) ** 3
        reduced = np.arctan2(ratio * north, out)
    lat = np.arctan2(north, out).clip(-np.pi / 2, np.pi / 2)
    sin = np.sin(lat)
    height = axial * np.cos(lat) + z * sin - radius * np.sqrt(1 - e2 * sin**2)
    # Rounding must not put a point of the surface below a store that begins there.
    height = np.where(np.abs(height) < 1e-14 * radius, 0.0, height)
    return {"lat": np.degrees(lat), "lon": np.degrees(np.arctan2(y, x)), "height": height}
