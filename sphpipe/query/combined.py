"""`CombinedEvaluator`: one or more fields, at heights above a geoid or at geocentric points."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.systems import Shape, geodetic
from sphpipe.errors import PointError
from sphpipe.models.quantities import QUANTITIES
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import OUTSIDE_CURE, Flat, Points, check_positions, read_only


@dataclass(frozen=True, eq=False)
class Placing:
    """What the points' ``height`` is measured from, if not from the ellipsoid.

    It is above the `geoid`; or it is the distance from the centre of the ellipsoid `centred`, and
    the latitude is then geocentric.
    """

    geoid: Evaluator | None = None
    centred: Shape | None = None

    def __call__(self, points: Flat, nan_outside: bool) -> Flat:
        """The points with geodetic latitudes, and heights above the ellipsoid."""
        lat, lon, height = points["lat"], points["lon"], points.get("height", 0.0)
        if self.geoid:
            lifted = self.geoid.values({"lat": lat, "lon": lon})[0]
            if not nan_outside and (lacking := np.isnan(lifted) & ~np.isnan(lat + lon)).any():
                k = int(lacking.argmax())
                cause = f"the geoid has no value at latitude {lat[k]}, longitude {lon[k]}"
                raise PointError(k, "region", cause, f"Use one that covers it, {OUTSIDE_CURE}")
            return {**points, "height": read_only(height + lifted)}
        if self.centred is None:
            return points
        check_positions(lat, lon, None)
        radius, north = points["height"], np.radians(lat)
        if (wrong := (radius < self.centred[0] / 4) | np.isinf(radius)).any():
            k = int(wrong.argmax())
            cure = "Give metres from the centre, or state another unit. For heights, use height."
            raise PointError(k, "height", f"the radius {radius[k]:g} m is not possible", cure)
        meridian = radius * np.array([np.cos(north), 0 * north, np.sin(north)])
        found = geodetic(meridian, *self.centred)
        return {**points, "lat": read_only(found["lat"]), "height": read_only(found["height"])}


@dataclass(frozen=True, eq=False, kw_only=True)
class CombinedEvaluator(Evaluator):
    """Gives the values of its `members`, one after the other. Its tiles are the first's."""

    members: tuple[Evaluator, ...]
    placing: Placing

    def values(self, points: Flat) -> FloatArray:
        placed = self.placing(points, self.nan_outside)
        rows = [each.values(_taken_by(each, placed)) for each in self.members]
        return rows[0] if len(rows) == 1 else np.concatenate(rows)

    def tiles_of(self, points: Flat) -> Any:
        placed = self.placing(points, self.nan_outside)
        # Each member checks the points.
        return [each.tiles_of(_taken_by(each, placed)) for each in self.members][0]  # noqa: RUF015

    def _at_one_point(self, points: Points) -> None:
        return None

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    @classmethod
    def like(cls, first: Evaluator, **own: Any) -> CombinedEvaluator:
        """The evaluator with the tiles of `first`."""
        return cls(**vars(first) | own)


def _taken_by(member: Evaluator, points: Flat) -> Flat:
    """The points without their heights, for a field that is the same at all of them."""
    row = QUANTITIES.get(str(member.manifest.description.provenance.quantity))
    return points if row and row.has_heights else {k: x for k, x in points.items() if k != "height"}
