"""`Quantities`: a source that is read once, and gives one quantity or several."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.errors import InputError, PointError
from sphpipe.field.combined import Combined, Reference
from sphpipe.field.dependence import Dependence
from sphpipe.field.field import Field
from sphpipe.models.bodies import EARTH, body_of_radius
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.on_demand.source import Source, options_of
from sphpipe.query.combined import Placing
from sphpipe.query.points import flat_points
from sphpipe.sources.choose import Models
from sphpipe.sources.from_models import check_used, options_for

# In radii, no geoid is further from its ellipsoid: the Earth's, and that of any other body.
_GEOID_REACH = 2.5e-5, 2e-3


@dataclass(frozen=True, eq=False)
class Quantities:
    """The source of each quantity. They are `several` if they were asked for as a list."""

    sources: Sequence[Source]
    several: bool

    @classmethod
    def read(cls, opened: Callable[[Any], Any], given: Mapping[str, Any]) -> Quantities:
        """From the options of `evaluate`. `opened` gives the source, once they are checked."""
        names: Any = given.get("quantity")
        if not isinstance(names, list | tuple):
            options = options_of(given)
            return cls([Source.read(opened(options), options)], False)
        if not names:
            raise InputError("quantity= is an empty list. Name at least one.")
        options = options_of({**given, "quantity": names[0]})
        read = Source.read(opened(options), options)
        if not isinstance(content := read.content, Models):
            raise InputError("Several quantities are for a model. For grids, use variable=.")
        each = [options_for(content.options, name, names) for name in names]
        for own, name in zip(each, names, strict=True):
            check_used(own, name)
        return cls([Source(content._replace(options=own), own) for own in each], True)

    @property
    def dependence(self) -> Dependence:
        return Dependence.of_all([source.dependence for source in self.sources])

    def field(self, points: PointSummary, plan: str, reference: Reference) -> Field | Combined:
        """What gives the values at these points."""
        if not (self.several or reference):
            return self.sources[0].field(points, plan)
        dependence, storage = self.dependence, self.sources[0].options.storage_options
        level = points.known and {name: points.known[name] for name in ("lat", "lon")}
        on_geoid = replace(points, heights=(0.0, 0.0), known=level)
        placing = reference.placing(dependence, on_geoid, storage)
        placed = _placed(points, placing, dependence.shape[0]) if dependence.shape else on_geoid
        fields = [
            each.field(placed if each.dependence.shape else on_geoid, plan) for each in self.sources
        ]
        return Combined(fields, reference, placing, self.several)


def _placed(points: PointSummary, placing: Placing, radius: float) -> PointSummary:
    """The summary of the points with their heights above the ellipsoid."""
    if placing.geoid and points.heights:
        reach = radius * _GEOID_REACH[body_of_radius(radius) != EARTH]
        return replace(points, heights=(points.heights[0] - reach, points.heights[1] + reach))
    if not placing.centred:
        return points
    if not points.known or points.count > np.broadcast(*points.known.values()).size:
        return replace(points, heights=None, known=None)
    flat, shape = flat_points({x: points.known[x] for x in ("lat", "lon", "height")}, None)  # type: ignore[arg-type]
    try:
        found = {name: x.reshape(shape) for name, x in placing(flat, True).items()}
    except PointError:
        # The evaluation itself will say where the bad point is.
        return replace(points, heights=None, known=None)
    return replace(PointSummary.of_points({**points.known, **found}), streamed=points.streamed)
