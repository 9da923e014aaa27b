"""Whether a store holds a spherical polynomial of some degree.

This is the test of Ivanov and Petrushev (2015), §4.3: Φ_N must leave the values at the nodes as
they are. A wide cutoff would let degree N + 1 through, so the narrowest is used, by transforms.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.grids.fourier.spectrum import Spectrum
from sphpipe.grids.recognition.layout import Layout
from sphpipe.sources.by_method.spherical_needlet import apply_operator, operator_rounding
from sphpipe.store.root import Store
from sphpipe.store.tiles import Built


@dataclass(frozen=True)
class BandTest:
    """The largest change that Φ_N makes at a node, and the most that the store's error explains."""

    residual: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.residual <= self.allowed


def check_testable(store: Store) -> Store:
    """Refuse a store that is not scalar values on the whole sphere."""
    if store.manifest.is_local:
        problem = "holds the interpolant of a local method, which has no degree"
    elif store.manifest.formula:
        problem = "is assembled from several grids"
    elif store.manifest.terms[0].array.odd:
        problem = "holds east and north components"
    elif store.manifest.terms[0].array.region is not None:
        problem = "covers only a region"
    else:
        return store
    raise InputError(
        f"{store.location}: --degree tests a scalar grid of the whole sphere, and this store "
        f"{problem}. Leave out --degree."
    )


def band_test(store: Store, degree: int) -> BandTest:
    """Test whether every layer of a store is a spherical polynomial of at most `degree`."""
    field = Field(*Built.of(store))
    grid = field.to_xarray().variable
    layout = Layout(grid.shape[-2], grid.shape[-1])
    # No higher degree can be told apart on these nodes.
    degree = min(degree, max(layout.limit))
    residual = peak = 0.0
    for index in np.ndindex(grid.shape[:-2]):
        values = np.asarray(grid[index].values, np.float64)
        again = apply_operator(Spectrum.of(values, layout), np.ones(degree + 1), values.shape)
        residual = max(residual, float(np.abs(again - values).max()))
        peak = max(peak, float(np.abs(values).max()))
    # The stored error counts once in the values, and once in their image.
    return BandTest(residual, 2 * field.error_bound + operator_rounding(degree) * peak)
