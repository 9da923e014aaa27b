"""What a field is: its name, units and leading dimensions, and how it was made."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Shown(NamedTuple):
    """How ``sphpipe info`` prints a number. A unit of None is the field's own."""

    digits: int
    unit: str | None


def _constant(unit: str = "") -> Any:
    """A convention, which keeps all its digits."""
    return field(default=None, metadata={"shown": Shown(15, unit)})


def _computed(is_size: bool = False) -> Any:
    """What is computed from a source's values, so that its last bits depend on the processor."""
    return field(default=None, metadata={"computed": True, "shown": is_size and Shown(3, None)})


@dataclass(frozen=True)
class Provenance:
    """The source of a field, and every convention that its values rest on. None does not apply.

    Each value is one that JSON can hold. `other` keeps what another version has recorded.
    """

    source: str | None = None
    source_checksum: str | None = None
    quantity: str | None = None
    # How the source was read.
    format: str | None = None
    variable: str | None = None
    vector: list[str] | None = None
    model_kind: str | None = None
    model_normalization: str | None = None
    model_csphase: bool | None = None
    # Of a model.
    degrees: list[int] | None = None
    degree_0: str | None = None
    whole_fields: float | None = _constant()
    replaced_from: list[str] | None = None
    heights: list[float] | None = None
    epoch: str | None = None
    times: str | None = None
    stated_epochs: list[str] | None = None
    latitude: str | None = None
    model_gm: float | None = _constant("m³/s²")
    model_radius: float | None = _constant("m")
    ellipsoid: str | None = None
    ellipsoid_radius: float | None = _constant("m")
    ellipsoid_flattening: float | None = _constant()
    ellipsoid_gm: float | None = _constant("m³/s²")
    ellipsoid_spin: float | None = _constant("rad/s")
    source_tide_system: str | None = None
    tide_system: str | None = None
    # Of a geoid, and of a water height.
    offset: float | None = _constant("m")
    correction: str | None = None
    correction_units: str | None = None
    mean_removed: str | None = None
    mean_period: list[str] | None = None
    mean_tide_system: str | None = None
    love_numbers: str | list[float] | None = None
    smoothing: str | None = None
    smoothing_distance: float | None = _constant("m")
    water_density: float | None = _constant("kg/m³")
    # Of a grid.
    earth_radius: float | None = None
    healpix_nside: int | None = None
    band_limit: int | None = None
    highest_degree: int | None = None
    cut_degree: int | None = None
    assumed_degree: int | None = None
    assumed_peak: float | None = _computed(is_size=True)
    noise_floor: float | None = _computed(is_size=True)
    node_residual: float | None = _computed(is_size=True)
    error_estimate: float | None = _computed()
    caveat: str | None = _computed()
    # Of a method. Only a local one has `gaps`.
    method: str | None = None
    gaps: str | None = None
    missing_nodes: int | None = None
    nested_grids: int | None = None
    dtype: str | None = None
    nodes: str | None = None
    operator: str | None = None
    pass_degree: int | None = None
    quasi_degrees: list[int] | None = None
    lebesgue_constant: float | None = _computed()
    # Of a derivative.
    derivative: str | None = None
    derivative_radius: float | None = None
    derivative_flattening: float | None = None
    expansion_checksum: str | None = _computed()
    other: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_json(cls, json: Mapping[str, Any]) -> Provenance:
        own = {key: x for key, x in json.items() if key in _FIELDS and x is not None}
        return cls(**own, other={key: x for key, x in json.items() if key not in own})

    def to_json(self) -> dict[str, Any]:
        own = {name: x for name in _FIELDS if (x := getattr(self, name)) is not None}
        return own | {key: x for key, x in self.other.items() if key not in own}

    def __reduce__(self) -> tuple[Any, ...]:
        # A field travels with each task, and most of these attributes are None.
        return Provenance.of_json, (self.to_json(),)

    def __or__(self, later: Provenance) -> Provenance:
        """This with all that `later` states, in place of its own."""
        return self.of_json(self.to_json() | later.to_json())

    @property
    def top_degree(self) -> int:
        """The highest degree that is taken of a model's quantity."""
        assert self.degrees
        return self.degrees[1]

    @property
    def body_radius(self) -> float | None:
        """The radius of the field's planet or moon. A series may state 1, which is that of none."""
        radii = self.ellipsoid_radius, self.model_radius, self.earth_radius
        return next((radius for radius in radii if radius and radius > 1e4), None)

    def given(self) -> Provenance:
        """This without what was computed from the source's values."""
        unset: Any = {name: None for name, x in _FIELDS.items() if x.get("computed")}
        return replace(self, **unset)

    @staticmethod
    def shown(name: str) -> Shown | None:
        return _FIELDS.get(name, {}).get("shown") or None


_FIELDS: dict[str, Mapping[str, Any]] = {
    each.name: each.metadata for each in fields(Provenance) if each.name != "other"
}


@dataclass(frozen=True, eq=False)
class Dimension:
    """A leading dimension, such as level, time or component.

    ``labels`` is its coordinate, if it has one: numbers, text, ``datetime64`` or ``timedelta64``.
    """

    name: str
    size: int
    labels: NDArray[Any] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Description:
    """Name, units, shape and origin of a field.

    ``attrs`` are the user's own attributes, which pass on to results. They hold only what JSON can.
    """

    name: str
    units: str
    degree: int
    dimensions: tuple[Dimension, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)

    def stating(self, more: Provenance) -> Description:
        """A copy with this added to its provenance."""
        return replace(self, provenance=self.provenance | more)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    @property
    def layers(self) -> int:
        """How many two-dimensional grids the field has, counted in C order."""
        return math.prod(self.shape)
