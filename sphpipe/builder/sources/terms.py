"""`TermPlan`: the kernel, tiles and packing with which a sampled grid meets an accuracy."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.options import Options
from sphpipe.builder.sources.sampling import SampledGrid
from sphpipe.errors import InputError, Unattainable
from sphpipe.grids.lattice import Lattice
from sphpipe.grids.region import Region
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import HALO
from sphpipe.kernels.window import Kernel
from sphpipe.query.accuracy import kernel_for, rounded_up
from sphpipe.store.manifest import Accuracy, Term
from sphpipe.store.packing import Packing
from sphpipe.store.tiled_array import TiledArray

# Halving the kernel's error costs two taps, and halving the step a bit for every node.
_KERNEL_SHARE_IF_COMPACT = 0.1
# The wide halos of a low oversampling weigh less on large tiles.
_COMPACT_TILE_SIDE = 1024


@dataclass(frozen=True)
class TermPlan:
    """A term before its tiles are computed.

    Its array meets the error of `options` if the largest value on it is at least `scale`. The
    last three attributes are those of `Term`. A term with a `name` is one of several, whose source
    checks the error of the whole.
    """

    sampled: SampledGrid
    array: TiledArray
    options: Options
    scale: float
    name: str = ""
    heights: tuple[float, float] = (0.0, 0.0)
    timed: bool = False

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options, key: str) -> TermPlan:
        """Choose the kernel, region, tiling and packing of the array that is stored as `key`.

        Raises `Unattainable` if no kernel meets the error that the options allow.
        """
        if sampled.kernel:
            return cls._local(sampled, sampled.kernel, options, key)
        region = options.box
        if any(sampled.open_edges) and options.kernel != "needlet":
            raise InputError("A regional grid takes only the needlet kernel. Drop kernel.")
        measurable = options.follows_peak(sampled.most_peak) and not any(sampled.open_edges)
        # The sum's error goes with the largest value anywhere, which is not known yet.
        guess = sampled.least_peak if measurable else sampled.most_peak
        accuracy = _accuracy(sampled, guess)
        scales = [sampled.least_peak]
        if region and not any(sampled.open_edges) and not options.tolerance:
            # A region so quiet that rounding forbids this goes by the whole sphere instead.
            scales.insert(0, _least_peak_in(sampled, region))
        for scale in scales:
            kernel = _kernel(sampled, accuracy, options.allowed_error(scale), options)
            if accuracy.bound(kernel) <= options.allowed_error(scale):
                break
        else:
            raise Unattainable(_unattainable(sampled, options, accuracy.bound(kernel), kernel))

        halo = kernel.lat.halo, kernel.lon.halo
        if any(sampled.open_edges):
            valid = Region.inside(sampled.grid, sampled.open_edges, halo)
            if region and not valid.holds(region):
                # Edges that are rounded to six digits may lie outside.
                edges = ",".join(f"{edge:.13g}" for edge in astuple(valid))
                raise InputError(
                    f"This grid gives values only at {valid}. Choose a region there, at most "
                    f"{edges}."
                )
            region = region or valid
        grid = region.crop(sampled.grid) if region else sampled.grid
        tiling = Tiling.even(grid, halo, _COMPACT_TILE_SIDE if options.compact else None)
        packing = None
        if options.compact and sampled.most_peak:
            spare = options.allowed_error(scale) - accuracy.bound(kernel)
            step = 1.999 * spare / (kernel.norm + kernel.error)
            if not (packing := Packing.fitting(step, sampled.most_peak)):
                raise InputError("This accuracy leaves nothing to round off. Drop compact.")
        shape = sampled.description.shape
        array = TiledArray(key, shape, tiling, kernel, region, packing, sampled.odd)
        return cls(sampled, array, options, scale)

    @classmethod
    def _local(cls, sampled: SampledGrid, kernel: Kernel, options: Options, key: str) -> TermPlan:
        grid, region, peak = sampled.grid, options.box, sampled.most_peak
        assert isinstance(grid, Lattice)
        if kernel.error * peak > options.allowed_error(peak):
            word, best = (
                ("tolerance", kernel.error * peak) if options.tolerance else ("eps", kernel.error)
            )
            raise Unattainable(
                "Rounding forbids this accuracy on these nodes. "
                f"The best that can be had is {word}={rounded_up(best)}."
            )
        tiling = Tiling.even(grid.covering(region) if region else grid, (HALO, HALO))
        array = TiledArray(key, sampled.description.shape, tiling, kernel, region, odd=sampled.odd)
        return cls(sampled, array, options, peak)

    @property
    def expected(self) -> Term:
        """The term as it would be if its peak were `scale`."""
        return self._term(self._accuracy(self.scale))

    @property
    def a_priori_bound(self) -> float:
        """The error bound that holds whatever the tiles' values turn out to be."""
        return self._accuracy(self.sampled.most_peak).bound(self.array.kernel)

    def measured(self, layer_peaks: FloatArray) -> Term:
        """The finished term, from each layer's largest absolute value, of shape (layer,)."""
        peak = float(layer_peaks.max())
        if not peak < 1e300:
            raise InputError("The field's values overflow. Use other units.")
        accuracy = self._accuracy(peak)
        if self.name:
            return self._term(replace(accuracy, layer_peaks=layer_peaks.tolist()))
        if accuracy.bound(self.array.kernel) > self.options.allowed_error(max(peak, self.scale)):
            raise InputError("The source changed during the build. Build again once it is at rest.")
        return self._term(accuracy)

    def placed(self, term: Term) -> Term:
        """A copy of `term` with this plan's `name`, `heights` and `timed`."""
        return replace(term, name=self.name, heights=self.heights, timed=self.timed)

    def _term(self, accuracy: Accuracy) -> Term:
        tolerance = self.options.tolerance
        eps = None if tolerance else float(self.options.eps)
        return self.placed(Term(self.sampled.description, self.array, accuracy, eps, tolerance))

    def _accuracy(self, peak: float) -> Accuracy:
        outer = self.sampled.most_peak if self.array.region else 0.0
        accuracy = _accuracy(self.sampled, max(peak, outer))
        rounding = self.array.packing.step / 2 if self.array.packing else 0.0
        node_error = accuracy.node_error + rounding
        return replace(accuracy, peak=peak, outer_peak=outer, node_error=node_error)


def _accuracy(sampled: SampledGrid, peak: float) -> Accuracy:
    assert not math.isinf(peak)
    node_error = min(sampled.node_error, sampled.node_error_ratio * peak)
    return Accuracy(peak, node_error, sampled.source_error, sampled.pole_error)


def _kernel(sampled: SampledGrid, accuracy: Accuracy, allowed: float, options: Options) -> Kernel:
    grid, band = sampled.grid, sampled.band
    ratios = grid.lat.period / (2 * max(band[0], 1)), grid.lon.period / (2 * max(band[1], 1))
    if options.compact:
        allowed = accuracy.source_error + _KERNEL_SHARE_IF_COMPACT * (
            allowed - accuracy.source_error
        )
    return kernel_for(allowed, accuracy, ratios, options.kernel)


def _least_peak_in(sampled: SampledGrid, region: Region) -> float:
    """The largest value in a few of the region's rows, in the first layer."""
    grid = region.crop(sampled.grid)
    rows = np.unique(grid.lat.start + np.linspace(0, grid.lat.count - 1, 16).astype(int))
    values = next(iter(sampled.sampler.sample(sampled.sampler.batches()[0], rows)))
    return 0.999 * float(np.abs(values.take(grid.lon.nodes(), axis=1, mode="wrap")).max())


def _unattainable(sampled: SampledGrid, options: Options, bound: float, kernel: Kernel) -> str:
    word, asked, best = "tolerance", options.tolerance, bound
    if asked is None:
        word, asked, best = "eps", options.eps, bound / max(sampled.least_peak, 1e-300)
    return (
        f"{word}={asked:g} cannot be had at degree {sampled.description.degree} with oversampling "
        f"{min(kernel.lat.oversampling, kernel.lon.oversampling):.3g}: rounding forbids it. "
        f"The best that can be had is {word}={rounded_up(best)}."
    )
