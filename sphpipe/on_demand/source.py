"""`Source`: a model or grid that has been read, and gives a field for any points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sphpipe import options as declarations
from sphpipe.field.dependence import Dependence
from sphpipe.field.field import Field
from sphpipe.models.bodies import choose_ellipsoid
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.quantities import QUANTITIES
from sphpipe.on_demand.planner import planned_field
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.sources.choose import Models, content_of
from sphpipe.sources.from_models import choose_quantity, harmonics_of
from sphpipe.sources.options import Options
from sphpipe.sources.potential.potential import completed
from sphpipe.sources.potential.shells import usual_depth
from sphpipe.sources.potential.split import widest_heights
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.manifest import Manifest

# In radii: the heights within which normal gravity is near enough to that on the ellipsoid.
_NEAR = (-0.02, 0.3)


def options_of(given: Mapping[str, Any]) -> Options:
    """The options of `build` for an evaluation, without those that only shape a store."""
    given = declarations.given(Options, given, "evaluate")
    Options(**given)
    kept = {name: x for name, x in given.items() if name not in ("region", "compact")}
    return Options(**kept, a_priori=True)


@dataclass(frozen=True, eq=False)
class Source:
    """Models or a measured grid."""

    content: Models | SampledGrid
    options: Options

    @classmethod
    def read(cls, source: Any, options: Options) -> Source:
        content = content_of(source, options)
        return cls(
            content, options if isinstance(content, Models) else content.within_reach(options)
        )

    @property
    def dependence(self) -> Dependence:
        """The coordinates that its field will use. It takes a height, and needs none."""
        if isinstance(self.content, SampledGrid):
            return Dependence.of(Manifest.promising(self.content.description, None, 0.0))
        models, quantity = self.content.models, self._quantity
        needs = ("time",) * (len(models) > 1 or models[0].time_span is not None)
        takes = ("height",) * QUANTITIES[quantity].has_heights + needs
        shape = (self._shape.radius, self._shape.flattening) if "height" in takes else None
        return Dependence(needs, takes, {}, None, quantity == "series", shape)

    def field(self, points: PointSummary, plan: str) -> Field:
        """The field for these points, by `plan` or the cheapest one."""
        if isinstance(self.content, SampledGrid):
            return planned_field(self.content, self.options, points, plan)
        models, options, read_as = self.content
        if QUANTITIES[self._quantity].has_heights:
            options = replace(options, heights=self._heights(points))
        return planned_field(*harmonics_of(models, options, read_as), points, plan)

    @property
    def _quantity(self) -> str:
        assert isinstance(self.content, Models)
        return choose_quantity(self.content.models[0], self.options.quantity)

    @property
    def _shape(self) -> Ellipsoid:
        assert isinstance(self.content, Models)
        model = completed(self.content.models[0], QUANTITIES[self._quantity].kind, self.options)
        return choose_ellipsoid(self.options.ellipsoid, model)

    def _heights(self, points: PointSummary) -> tuple[float, float]:
        """The heights to allow: those of the points, or as stated, or all that are usual."""
        assert isinstance(self.content, Models)
        model, options = self.content.models[0], self.options
        if options.heights:
            return options.heights
        shape = self._shape
        lowest, highest = (0.999 * edge for edge in widest_heights(shape))
        if points.heights:
            low, high = (min(max(height, lowest), highest) for height in points.heights)
            return low, high
        degree = model.degree if options.degree is None else options.degree
        lowest = max(lowest, -usual_depth(shape, degree))
        if QUANTITIES[self._quantity].disturbing:
            return max(lowest, _NEAR[0] * shape.radius), _NEAR[1] * shape.radius
        return lowest, highest
