"""The labels, nodes and values of one GRIB field, through ecCodes."""

import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, check_size, damaged, projected_y_x

PROJECTED = ("rotated_ll", "lambert", "polar_stereographic", "mercator")
# How far a node may lie off its row and column, in steps.
_MOST_MISFIT = 0.01

# Not every build of ecCodes is thread-safe.
_LOCK = threading.Lock()
_GAP = float(np.finfo(np.float32).max)
# An edition, and its code for the unit.
_STEPS_IN_SECONDS = 2, 13
_REGULAR, _REDUCED = ("regular_ll", "regular_gg"), ("reduced_gg", "reduced_ll")


def projected_nodes(
    get: Callable[[str, Any], Any],
    lat: np.ndarray,
    lon: np.ndarray,
    signs: tuple[int, int],
    location: Location,
) -> dict[str, Stored] | None:
    """y, x and the grid mapping; None unless the nodes form even rows and columns in it.

    `get` reads a key of the message, and `lat` and `lon` are by row and column. An axis whose
    sign is negative runs the other way from the first node.
    """
    pyproj, rotated = needed("pyproj", "geo", location), get("gridType", "") == "rotated_ll"
    if rotated:
        pole = {
            "grid_north_pole_latitude": -get("latitudeOfSouthernPoleInDegrees", 0.0),
            "grid_north_pole_longitude": get("longitudeOfSouthernPoleInDegrees", 0.0) - 180,
        }
        crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
    elif get("gridType", "") == "mercator":
        # Any central meridian will do, and the grid's own keeps the map's edge out of it.
        middle = f"+lon_0={lon[0, lon.shape[1] // 2]:.6f}"
        crs = pyproj.CRS(re.sub(r"\+lon_0=\S+", middle, get("projString", "")))
    else:
        crs = pyproj.CRS(get("projString", ""))
    x, y = pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform(lon, lat)
    if rotated:
        x = np.unwrap(np.unwrap(x, period=360, axis=0), period=360)
    axes = []
    for lines, sign in zip((y.T, x), signs, strict=True):
        axis, step = np.linspace(
            lines[:, 0].mean(), lines[:, -1].mean(), lines.shape[1], retstep=True
        )
        if not np.abs(lines - axis).max() < _MOST_MISFIT * abs(step):
            return None
        axes.append(axis if sign > 0 else 2 * axis[0] - axis)
    return projected_y_x(axes[0], axes[1], crs.to_wkt())


@dataclass(frozen=True)
class Codes:
    """A decoded message."""

    library: Any
    handle: int
    location: Location

    def get(self, key: str, default: Any) -> Any:
        """A key's value, in the type of `default`; or `default` if the message lacks the key."""
        if not self.library.codes_is_defined(self.handle, key):
            return default
        return self.library.codes_get(self.handle, key, type(default))

    def times(self) -> tuple[np.datetime64, np.datetime64]:
        """The reference time, and the time at which the field is valid."""
        # ecCodes gives both in whole minutes.
        second = self.get("second", 0)
        unit = self.get("edition", 1), self.get("indicatorOfUnitOfTimeRange", 0)
        step = self.get("forecastTime", 0) % 60 if unit == _STEPS_IN_SECONDS else 0
        valid_second = self.get("secondOfEndOfOverallTimeInterval", second + step)
        return (
            self._minute("dataDate", "dataTime") + np.timedelta64(second, "s"),
            self._minute("validityDate", "validityTime") + np.timedelta64(valid_second, "s"),
        )

    def _minute(self, date: str, time: str) -> np.datetime64:
        """The instant that two keys give as YYYYMMDD and HHMM."""
        day, clock = f"{self.get(date, 0):08d}", f"{self.get(time, 0):04d}"
        try:
            return np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "s")
        except ValueError:
            # Climatologies have no year.
            return np.datetime64("NaT", "s")

    def period(self) -> np.timedelta64:
        """The time over which the field is accumulated or averaged; 0 if it is of an instant."""
        with suppress(self.library.GribInternalError):
            self.library.codes_set(self.handle, "stepUnits", "m")
            return np.timedelta64(60 * (self.get("endStep", 0) - self.get("startStep", 0)), "s")
        return np.timedelta64(0, "s")

    def half_levels(self) -> np.ndarray:
        """The coefficients A, in Pa, and then B of hybrid half levels; none if it has none."""
        if not self.get("NV", 0):
            return np.empty(0)
        return np.asarray(self.library.codes_get_double_array(self.handle, "pv"))

    def packing_step(self) -> float:
        """The difference between neighbouring packed values; 0 where there is no such step."""
        packing = self.get("packingType", "")
        if "ieee" in packing or "log" in packing or not self.get("bitsPerValue", 0):
            return 0.0
        return 2.0 ** self.get("binaryScaleFactor", 0) / 10.0 ** self.get("decimalScaleFactor", 0)

    def nodes(self) -> dict[str, Stored]:
        """Latitude and longitude: an axis each, or on a reduced grid a value for each point.

        A projected grid has y, x and its grid mapping in their place.
        """
        if self.get("edition", 1) == 2 and self.get("scanningMode", 0) & 0b1110:
            raise self._unsupported("its points are offset by half a step")
        if self.get("angleOfRotationInDegrees", 0.0):
            raise self._unsupported("its grid is turned about the rotated pole")
        if self.get("gridType", "") in PROJECTED:
            return self._projected_nodes()
        lat, lon = (self._array(key) for key in ("latitudes", "longitudes"))
        dims = (("values",), ("values",))
        if self.get("gridType", "") in _REGULAR:
            lats, lons = self._as_rows(lat), self._as_rows(lon)
            lat, lon, dims = lats[:, 0].copy(), lons[0].copy(), (("latitude",), ("longitude",))
            if (lats != lat[:, None]).any() or (np.sort(lons) != np.sort(lon)).any():
                raise self._unsupported("its points are in an unusual order")
        return {
            "latitude": Stored.of(dims[0], lat, units="degrees_north", standard_name="latitude"),
            "longitude": Stored.of(dims[1], lon, units="degrees_east", standard_name="longitude"),
        }

    def _projected_nodes(self) -> dict[str, Stored]:
        signs, order = (1, 1), {"alternativeRowScanning": 0, "jPointsAreConsecutive": 0}
        if self.get("gridType", "") != "rotated_ll":
            # ecCodes places the points of a plane as if they ran east and then north.
            signs = 2 * self.get("jScansPositively", 0) - 1, 1 - 2 * self.get("iScansNegatively", 0)
            order |= {"jScansPositively": 1, "iScansNegatively": 0}
        for key, value in order.items():
            if self.get(key, value) != value:
                self.library.codes_set(self.handle, key, value)
        lat, lon = (self._as_rows(self._array(key)) for key in ("latitudes", "longitudes"))
        if nodes := projected_nodes(self.get, lat, lon, signs, self.location):
            return nodes
        raise self._unsupported("its points are not placed as its projection implies")

    def values(self) -> np.ndarray:
        """The values at the nodes, with NaN in the gaps."""
        self.library.codes_set(self.handle, "missingValue", _GAP)
        values = self._array("values")
        values[values == _GAP] = np.nan
        alternating = self.get("alternativeRowScanning", 0)
        if self.get("gridType", "") in _REGULAR + PROJECTED:
            values = self._as_rows(values)
            if alternating:
                lines = values.T if self.get("jPointsAreConsecutive", 0) else values
                lines[1::2] = lines[1::2, ::-1].copy()
        elif alternating:
            raise self._unsupported("its rows are reduced and alternate in direction")
        return values

    def _array(self, key: str) -> np.ndarray:
        kind, count = self.get("gridType", "unknown"), self.get("numberOfDataPoints", 0)
        if kind not in _REGULAR + _REDUCED + PROJECTED:
            raise self._unsupported(f"its grid is of type {kind!r}")
        check_size(self.location, (count,))
        size = self.library.codes_get_size(self.handle, "values")
        if kind not in _REDUCED:
            fits = self.get("Ni", 0) * self.get("Nj", 0) == count
        else:
            rows = self.library.codes_get_array(self.handle, "pl")
            fits = len(rows) == self.get("Nj", 0) and count <= rows.sum() <= 1 << 30
        # Gaussian latitudes take a time of order N², and the finest grid in use has N = 8000.
        if size != count or not fits or (kind.endswith("gg") and not 0 < self.get("N", 0) <= 16000):
            raise damaged(self.location, f"a GRIB field's {size:,} values do not fit its grid")
        return np.asarray(self.library.codes_get_double_array(self.handle, key))

    def _as_rows(self, points: np.ndarray) -> np.ndarray:
        order: Any = "F" if self.get("jPointsAreConsecutive", 0) else "C"
        return points.reshape((self.get("Nj", 0), self.get("Ni", 0)), order=order)

    def _unsupported(self, problem: str) -> InputError:
        return InputError(
            f"{self.location}: {problem}, and such GRIB is not read. "
            "Regrid it first, as with: cdo remapbil,global_1 IN.grib OUT.grib"
        )


@contextmanager
def decoded(content: bytes, location: Location) -> Iterator[Codes]:
    """Open one message with ecCodes, and release it when the block ends."""
    with _LOCK:
        library = needed("eccodes", "grib", location)
        handle = library.codes_new_from_message(content)
        try:
            yield Codes(library, handle, location)
        finally:
            library.codes_release(handle)
