"""`Sheet`: a grid's values in a scratch file, with what a writer must know of them.

Bands are computed from both poles inwards, each format wants its own order, and headers state the
values' range. So all values pass through this file, and never lie in memory together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.coordinates.systems import horizontal_part, parse_crs
from sphpipe.gridding.nodes import Nodes
from sphpipe.models.bodies import body_of_radius
from sphpipe.store.description import Description

_WGS84 = 6378137.0, 1 / 298.257223563
_VALUES_AT_ONCE = 1 << 20


@dataclass(eq=False)
class Sheet:
    """The values of a field on nodes, as float64 by layer, row and column.

    Attributes
    ----------
    stated
        The height, time and frame in which they hold, as attributes of a file.
    bound
        On their error, before any rounding by a format.
    peak, lacking
        The largest absolute value so far, and the number of nodes without a value.
    """

    file: BinaryIO
    nodes: Nodes
    description: Description
    bound: float
    stated: dict[str, Any] = field(default_factory=dict)
    peak: float = 0.0
    lacking: int = 0

    def put(self, rows: IntArray, values: FloatArray) -> None:
        """Keep the values of some rows, of shape (layer, row, column)."""
        edges = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
        self.peak = float(np.fmax.reduce([self.peak, *np.abs(edges)]))
        self.lacking += int(np.isnan(values).any(axis=0).sum())
        starts = np.flatnonzero(np.diff(rows, prepend=-2) != 1)
        for layer, own in enumerate(values):
            for start, run in zip(starts, np.split(own, starts[1:]), strict=True):
                self._seek(layer, int(rows[start]))
                self.file.write(np.ascontiguousarray(run).data)

    def get(self, layer: int, first: int, stop: int) -> FloatArray:
        """Some rows of a layer, in the nodes' own order."""
        values = np.empty((stop - first, len(self.nodes.x)))
        self._seek(layer, first)
        if self.file.readinto(values.data) != values.nbytes:  # type: ignore[attr-defined]
            raise OSError("its scratch file was cut short")
        return values

    def strips(self, layer: int, northwards: bool = False, rows: int = 0) -> Iterator[FloatArray]:
        """Yield a layer in strips of so many rows, from north to south and from west to east."""
        y, x = self.nodes.y, self.nodes.x
        rows, east = rows or self.strip_rows, 1 if x[0] <= x[-1] else -1
        for first in range(0, len(y), rows):
            stop = min(first + rows, len(y))
            if (y[0] < y[-1]) == northwards:
                yield self.get(layer, first, stop)[:, ::east]
            else:
                yield self.get(layer, len(y) - stop, len(y) - first)[::-1, ::east]

    def _seek(self, layer: int, row: int) -> None:
        self.file.seek(8 * len(self.nodes.x) * (layer * len(self.nodes.y) + row))

    @property
    def strip_rows(self) -> int:
        return max(_VALUES_AT_ONCE // len(self.nodes.x), 1)

    @property
    def single_rounding(self) -> float:
        """The most by which float32 moves a value."""
        if not 1e-30 < self.peak < 1e38:
            return math.inf if self.peak else 0.0
        return float(np.spacing(np.float32(self.peak))) / 2

    @property
    def is_geoid(self) -> bool:
        """Whether the values are metres from an ellipsoid to a geoid, or a quasi-geoid."""
        known = self.description
        if known.layers > 1 or known.units != "m" or known.provenance.derivative:
            return False
        if known.provenance.quantity in ("geoid", "height_anomaly"):
            return not (self.stated.get("height") or "height_geoid" in self.stated)
        return known.attrs.get("TYPE") in (
            "VERTICAL_OFFSET",
            "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL",
        )

    @property
    def ellipsoid(self) -> tuple[float, float]:
        """The radius and flattening of the field's own latitudes; by default those of WGS 84."""
        known = self.description.provenance
        radius = known.body_radius
        if radius and known.latitude != "spherical" and known.ellipsoid_flattening is not None:
            return radius, known.ellipsoid_flattening
        is_earth = not radius or body_of_radius(radius) == body_of_radius(_WGS84[0])
        return _WGS84 if is_earth or not radius else (radius, 0.0)

    def crs(self) -> Any:
        """The nodes' reference system, as pyproj has it."""
        if self.nodes.system:
            return parse_crs(self.nodes.system.wkt)
        # A national geoid's degrees are those of its own datum.
        if self.is_geoid and (code := self.description.attrs.get("source_crs_epsg_code")):
            own = horizontal_part(parse_crs(f"EPSG:{code}"))
            if own.is_geographic:
                return own
        radius, flattening = self.ellipsoid
        if np.allclose((radius, flattening), _WGS84, rtol=1e-11, atol=0):
            return parse_crs(4326)
        shape = f"+a={radius!r} +f={flattening!r}" if flattening else f"+R={radius!r}"
        return parse_crs(f"+proj=longlat {shape} +type=crs")

    def attrs(self, bound: float) -> dict[str, Any]:
        """How the values were made, and the `bound` on their error in the file."""
        known = self.description.provenance.to_json()
        # These describe the source's own heights and numbers, and not the grid's.
        kept = {k: x for k, x in known.items() if k not in ("heights", "dtype", "missing_nodes")}
        return kept | self.stated | {"error_bound": bound}
