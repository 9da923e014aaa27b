"""A source on a regular grid: how to compute its rows, and how far they are from the truth."""

from __future__ import annotations

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids.geometry import Grid
from sphpipe.kernels.local import LocalKernel
from sphpipe.models.series import Series
from sphpipe.query.accuracy import LOOSEST
from sphpipe.sources.options import Options
from sphpipe.store.description import Description, Provenance


class Sampler(ABC):
    """Computes the field on its grid, a part at a time. Picklable."""

    by_band = False
    """Whether a few rows cost much less than all, so that a task should take a band."""
    by_ducc = False
    """Whether ducc0 sums the rows. Its last bits depend on which other rows it sums."""

    @abstractmethod
    def batches(self) -> Sequence[range]:
        """All layers, in order, cut into runs that are best computed together."""

    @abstractmethod
    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        """For each layer of a batch, its values, of shape (rows, columns round the globe).

        The rows may run over the poles.
        """

    @property
    def passes(self) -> Sequence[tuple[int, int]]:
        """The degree and the number of series of each Legendre sum that a batch takes."""
        return ()

    @property
    def checksum(self) -> str:
        """What tells its values from others, where the provenance has no checksum of them."""
        return ""


def series_checksum(series: Iterable[Series], *settings: Any) -> str:
    """A checksum of series as they are summed, and so of their source and every option."""
    checksum = hashlib.sha256(repr(settings).encode())
    for each in series:
        checksum.update(f"{each.degree}:".encode())
        checksum.update(each.alm.data)
    return checksum.hexdigest()


@dataclass(frozen=True)
class SampledGrid:
    """A function that stands for the source, and how far it is from the truth.

    It is a trigonometric polynomial, or the interpolant of a local method.

    Attributes
    ----------
    band
        The polynomial's degrees in latitude and longitude.
    least_peak
        A lower bound on the largest absolute value on the grid, in the field's units.
    most_peak
        An upper bound on it, over the whole sphere.
    node_error
        Bound on the error of a sampled value. The window sum amplifies it.
    node_error_ratio
        Another bound on the same, as a fraction of the largest value. The smaller one holds.
    source_error
        Bound on the distance between the polynomial and the truth, anywhere.
    pole_error
        Bound on how far the rows beyond a pole are from those of the double Fourier sphere. More
        than rounding only for a grid whose pole has several values.
    odd
        Whether the layers change sign across a pole, as east and north components do.
    open_edges
        For a regional source: whether the data end at the grid's south, north, and west and east
        edges. The field is then valid from δ inside those. `Sampler.sample` gives the
        ``grid.lon.count`` columns that are held, and NaN for rows beyond an open edge.
    kernel
        For a local method: the kernel that defines the truth. The grid is then a `Lattice`.
    nested
        Other grids of the same field. At a point, the finest that covers it counts.
    summed
        For a shell: the number of layers, along the last dimension, that add up to one value. The
        peaks and errors are then those of their sum.
    inherits
        Whether its errors came with the source, whatever was asked for, and may exceed the default.
    """

    description: Description
    grid: Grid
    band: tuple[int, int]
    sampler: Sampler
    least_peak: float
    node_error: float
    source_error: float = 0.0
    pole_error: float = 0.0
    node_error_ratio: float = 1.0
    most_peak: float = math.inf
    odd: bool = False
    open_edges: tuple[bool, bool, bool] = (False, False, False)
    kernel: LocalKernel | None = None
    nested: tuple[SampledGrid, ...] = ()
    summed: int = 0
    inherits: bool = False

    def within_reach(self, options: Options) -> Options:
        """The options, with a looser default error if this has inherited more than that."""
        if not self.inherits or options.states_error:
            return options
        rounding = self.node_error
        if self.node_error_ratio < 1 and options.follows_peak(self.most_peak):
            rounding = min(rounding, self.node_error_ratio * self.least_peak)
        least = 1.5 * self.source_error + 16 * rounding
        if least <= options.relative_error * self.least_peak:
            return options
        if least < LOOSEST * self.least_peak:
            return replace(options, eps=least / self.least_peak)
        return options.with_tolerance(least)

    def stating(self, more: Provenance) -> SampledGrid:
        """A copy with this added to its provenance."""
        return replace(self, description=self.description.stating(more))
