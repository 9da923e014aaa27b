"""A field's name, units, leading dimensions and provenance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from sphpipe.store.provenance import Provenance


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
