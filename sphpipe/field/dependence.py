"""Which coordinates a field depends on, beside latitude and longitude."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from sphpipe.coordinates.columns import words
from sphpipe.coordinates.names import unused_column
from sphpipe.coordinates.systems import Shape
from sphpipe.errors import warn
from sphpipe.models.bodies import body_of_radius
from sphpipe.models.quantities import QUANTITIES
from sphpipe.query.time_axis import TimeAxis
from sphpipe.store.manifest import Manifest


@dataclass(frozen=True, eq=False)
class Dependence:
    """Which of height and time a field needs, takes or ignores.

    Attributes
    ----------
    needs
        The coordinates that a table must have.
    takes
        Those that are used if a table has them.
    ignores
        For each coordinate on which the truth depends and the field does not: cause and cure.
    time_axis
        A grid's own dimension of time.
    on_sphere
        Whether it is a plain series, whose latitude is the geocentric one.
    shape
        The ellipsoid of a quantity that has heights.
    radius
        That of the field's planet or moon, if it states one.
    """

    needs: tuple[str, ...]
    takes: tuple[str, ...]
    ignores: Mapping[str, str]
    time_axis: TimeAxis | None
    on_sphere: bool
    shape: Shape | None = None
    radius: float | None = None

    @classmethod
    def of(cls, manifest: Manifest) -> Dependence:
        """The dependence that a manifest's heights, time basis and dimensions imply."""
        formula, axis, ignores = manifest.formula, TimeAxis.find(manifest.description), {}
        needs = ("height",) * any(manifest.heights) + ("time",) * bool(
            formula and formula.time_basis
        )
        if formula and QUANTITIES[formula.quantity].has_heights and "height" not in needs:
            ignores["height"] = (
                f"The store holds {formula.quantity} only on the ellipsoid. Build it with "
                "heights=(low, high) (--heights LOW,HIGH), or pass height=0 (--height 0) if the "
                "surface is what you want."
            )
        if axis and axis.fault:
            ignores["time"] = (
                f"The field's {axis.dimension.name!r} {axis.fault}. Without a time you get all its "
                "layers; to interpolate, build from a grid with two or more distinct datetime64 "
                "times."
            )
        takes = needs + ("time",) * bool(axis and not axis.fault)
        on_sphere = manifest.description.provenance.quantity == "series"
        shape = None
        if formula and QUANTITIES[formula.quantity].has_heights:
            shape = formula.ellipsoid.radius, formula.ellipsoid.flattening
        return cls(
            needs,
            takes,
            ignores,
            axis,
            on_sphere,
            shape,
            manifest.description.provenance.body_radius,
        )

    @classmethod
    def of_all(cls, fields: Sequence[Dependence]) -> Dependence:
        """That of several quantities of one model: of the first with heights, or the first."""
        own = next((each for each in fields if each.shape), fields[0])
        return replace(own, on_sphere=any(each.on_sphere for each in fields))

    def warn_of_body(self, radius: float | None, points: str) -> None:
        """Warn if the points' reference system, of this `radius`, is of another planet or moon."""
        own = self.radius or (self.shape and self.shape[0])
        if radius and own and body_of_radius(radius) != body_of_radius(own):
            warn(
                f"{points} are in a system of {body_of_radius(radius)}, and the field is of "
                f"{body_of_radius(own)}. Check that the two belong together."
            )

    def warn_of_columns(
        self, names: Sequence[str], latitude: int, used: Collection[str], above: str
    ) -> None:
        """Warn if a table has an unused height or time, or a geocentric latitude."""
        for role, reason in self.ignores.items():
            if role not in used and (found := unused_column(names, role)):
                warn(f"Column {found!r} is not used. {reason}")
        geocentric = {"geocentric", "planetocentric", "gc"} & set(words(names[latitude]))
        if geocentric and not self.on_sphere and above != "centre":
            warn(
                f"Column {names[latitude]!r} is taken as the field's own latitude, which on an "
                "ellipsoid is geodetic. On the Earth the two differ by up to 0.19°."
            )
