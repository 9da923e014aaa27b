"""`Combined`: fields that are evaluated together, with ``geoid=``, ``frame=`` or a radius."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from sphpipe.coordinates.names import orthometric_column, radius_column
from sphpipe.errors import InputError
from sphpipe.field.dependence import Dependence
from sphpipe.field.inputs import kinds
from sphpipe.field.inputs.values import joined_description, values_at
from sphpipe.models.quantities import FRAMES, QUANTITIES
from sphpipe.query.combined import CombinedEvaluator, Placing
from sphpipe.query.points import Points

if TYPE_CHECKING:
    from sphpipe.field.field import Field


@dataclass(frozen=True, eq=False)
class Reference:
    """What the points' heights are measured from, and the axes of the vectors that they get."""

    geoid: Any = None
    frame: str | None = None
    geocentric: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.frame, str | None) or self.frame not in (None, *FRAMES):
            raise InputError(f"frame={self.frame!r} is not possible. Choose {', '.join(FRAMES)}.")
        if self.geoid is not None and self.geocentric:
            raise InputError("A geocentric radius is not measured from a geoid. Drop geoid.")

    def __bool__(self) -> bool:
        return self.geoid is not None or self.frame is not None or self.geocentric

    @property
    def above(self) -> str:
        """What the heights are above: the ellipsoid, the geoid or the centre."""
        return "centre" if self.geocentric else "ellipsoid" if self.geoid is None else "geoid"

    def refuse(self) -> None:
        """Raise if it is anything but the usual one, for a dataset that is sampled in place."""
        if self:
            raise InputError("geoid, frame and geocentric_radius are for models. Drop them.")

    def with_radius(self, height: Any, radius: Any, crs: Any) -> tuple[Reference, Any]:
        """The reference for points that may have a geocentric `radius`, and their ``height``."""
        if radius is None:
            return self, height
        if height is not None or crs is not None:
            raise InputError(
                "A geocentric radius places points together with lat and lon. Drop height and crs."
            )
        return replace(self, geocentric=True), radius

    def in_table(
        self, names: Sequence[str], height: Any, radius: Any, crs: Any, dependence: Dependence
    ) -> tuple[Reference, Any]:
        """`with_radius` for a table, whose columns may be found by their names."""
        if height is radius is None and "height" in dependence.takes:
            if self.geoid is not None:
                height = orthometric_column(names)
            elif crs is None:
                radius = radius_column(names)
        return self.with_radius(height, radius, crs)

    def placing(self, dependence: Dependence, points: Any = None, storage: Any = None) -> Placing:
        """The placing for a field. The `PointSummary` of the `points` helps to plan the geoid."""
        if self.geocentric and (dependence.shape is None or dependence.on_sphere):
            raise InputError("A geocentric radius is for a quantity that has heights. Drop it.")
        if self.geoid is None:
            return Placing(centred=dependence.shape if self.geocentric else None)
        from sphpipe.heights.geoid import GeoidField

        options = {"storage_options": storage} if storage else {}
        geoid = GeoidField.read(self.geoid, options, points=points)
        dependence.warn_of_body(geoid.field._dependence.radius, "The geoid's heights")
        return Placing(geoid.field._evaluator(None, outside="nan"))


@dataclass(frozen=True, eq=False)
class Combined:
    """Some fields as one, for `values_at` and `evaluate_table`. `several` give a Dataset."""

    fields: Sequence[Field]
    reference: Reference
    placing: Placing
    several: bool = False

    @property
    def _dependence(self) -> Dependence:
        return Dependence.of_all([field._dependence for field in self.fields])

    def _evaluator(
        self,
        eps: float | None,
        timed: bool = False,
        table: bool = False,
        lazy: bool = False,
        outside: str = "raise",
    ) -> CombinedEvaluator:
        asked, members = self.reference.frame, []
        frame = asked or ("geocentric" if self.reference.geocentric else "geodetic")
        rows = [
            QUANTITIES.get(str(x._manifest.description.provenance.quantity)) for x in self.fields
        ]
        if asked not in (None, "geodetic") and (
            not any(row and row.turns for row in rows)
            or any(row and row.components and not row.turns for row in rows)
        ):
            turning = ", ".join(name for name, row in QUANTITIES.items() if row.turns)
            raise InputError(f"frame={asked!r} is for these quantities: {turning}. Drop it.")
        for field, row in zip(self.fields, rows, strict=True):
            # Declination and inclination need a level plane.
            own = field._evaluator(eps, timed, table and frame != "ecef", lazy, outside)
            members.append(own.in_frame(frame) if row and row.turns else own)
        parts = [
            replace(
                x.description, attrs={**x.description.attrs, "error_bound": y._kernels_for(eps)[1]}
            )
            for x, y in zip(members, self.fields, strict=True)
        ]
        geoid = self.placing.geoid and self.placing.geoid.token
        return CombinedEvaluator.like(
            members[0],
            description=joined_description(parts, self.several),
            time_basis=next((each.time_basis for each in members if each.time_basis), None),
            token=f"{[each.token for each in members]}-{geoid}-{self.placing.centred}",
            on_demand=bool(geoid) or members[0].on_demand,
            parts=tuple(parts) if self.several else (),
            members=tuple(members),
            placing=self.placing,
        )

    def _at(self, points: Points, outside: str, eps: float | None, plan: str) -> Any:
        lazy = kinds.is_lazy(*points.values())
        evaluator = self._evaluator(eps, "time" in points, lazy=lazy, outside=outside)
        return values_at(evaluator, points, plan, self.fields[0]._kernels_for(eps)[1])
