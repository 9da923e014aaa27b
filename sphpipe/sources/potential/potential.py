"""`Potential`: the series from which a quantity is derived, and their provenance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.series import Series
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.store.provenance import Provenance

_PROBED_TIMES = 5
_UNIT_SPHERE = Ellipsoid("sphere", 1.0, 0.0)


@dataclass(frozen=True, eq=False)
class Potential:
    """A static series, plus `sets` that `time_basis` combines, in the units of the potential.

    `radius` is their R, or None on the sphere. `provenance` states every convention.
    """

    quantity: str
    static: Series
    sets: tuple[Series, ...]
    time_basis: TimeBasis | None
    radius: float | None
    ellipsoid: Ellipsoid = _UNIT_SPHERE
    units: str = ""
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def degree(self) -> int:
        return max(series.degree for series in (self.static, *self.sets))

    def instants(self) -> Iterator[Series]:
        """The whole series at a few times."""
        if not (basis := self.time_basis):
            yield self.static
            return
        first, weights = basis.weights(np.linspace(*basis.span, _PROBED_TIMES))
        for start, own in zip(first, weights.T, strict=True):
            yield sum((self.sets[start + j].scaled(x) for j, x in enumerate(own)), self.static)

    def scaled(self, factors: FloatArray | float) -> Potential:
        """A copy with every series multiplied by one factor, or by one for each degree."""
        sets = tuple(series.scaled(factors) for series in self.sets)
        return replace(self, static=self.static.scaled(factors), sets=sets)

    def stating(self, more: Provenance) -> Potential:
        """A copy with this added to its provenance."""
        return replace(self, provenance=self.provenance | more)
