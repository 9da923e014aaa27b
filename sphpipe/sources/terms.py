"""`TermPlan`: the kernel, tiles and packing with which a sampled grid meets an accuracy."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass, replace

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.errors import InputError, Unattainable
from sphpipe.grids import tiling as tilings
from sphpipe.grids.geometry import Region
from sphpipe.grids.lattice import Lattice
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.fitted import ORDERS
from sphpipe.kernels.local import HALO
from sphpipe.kernels.window import Kernel
from sphpipe.query.accuracy import kernel_for, narrowest, rounded_up
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.manifest import Accuracy, Term
from sphpipe.store.tiled_array import Packing, TiledArray

# Halving the kernel's error costs two taps, and halving the step a bit for every node.
_KERNEL_SHARE_IF_COMPACT = 0.1
# The wide halos of a low oversampling weigh less on large tiles.
_COMPACT_TILE_SIDE = 1024
# Of the error that is left: what rounding to integers may take.
_STEP_SHARES = {"int16": 0.7, "int32": 0.15}
# Integers are tried if they reach so many times a lower bound on the peak, and never reach further.
_LEAST_REACH, _MOST_REACH = 6.0, 100.0


@dataclass(frozen=True)
class TermPlan:
    """A term before its tiles are computed.

    Its array meets the error of `options` if the largest value on it is at least `scale`. The
    last four attributes are those of `Term`. A term with a `name` is one of several, whose source
    checks the error of the whole.
    """

    sampled: SampledGrid
    array: TiledArray
    options: Options
    scale: float
    name: str = ""
    heights: tuple[float, float] = (0.0, 0.0)
    timed: bool = False
    first_polynomial: int = 0

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options, key: str) -> TermPlan:
        """Choose the kernel, region, tiling and packing of the array that is stored as `key`.

        Raises `Unattainable` if no kernel meets the error that the options allow.
        """
        if sampled.kernel:
            return cls._local(sampled, sampled.kernel, options, key)
        region = options.box
        if any(sampled.open_edges) and options.kernel not in (None, "fitted", "needlet"):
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

        packing = _packing(sampled, options, accuracy, kernel, options.allowed_error(scale))
        if packing and not packing.compressed:
            rounded = _with_packing(sampled, packing, accuracy)
            wider = _kernel(sampled, rounded, options.allowed_error(scale), options)
            fits = rounded.bound(wider) <= options.allowed_error(scale)
            kernel, packing = (wider, packing) if fits else (kernel, None)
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
        # Only a whole grid shows all its differences, and they take three nodes of the halo.
        whole = not (region or sampled.summed) and min(halo) >= ORDERS[-1] // 2
        if kernel.name == "fitted" and not whole:
            kernel = replace(kernel, name="needlet")
        shape, stack = sampled.description.shape, tuple[int, ...]()
        if sampled.summed and math.prod(shape[1:]) > 1 and not options.compact:
            shape, stack = shape[:1], shape[1:]
        side = _COMPACT_TILE_SIDE if options.compact else None
        # A stack makes a chunk many times as large.
        side = max(tilings.TILE_SIDE // 2, 1) if math.prod(stack) > 3 else side
        per_line = 1 if stack else 16 if packing and not packing.compressed else 8
        tiling = Tiling.even(grid, halo, side, per_line)
        array = TiledArray(key, shape, tiling, kernel, region, packing, sampled.odd, stack)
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

    def measured(self, peaks: FloatArray) -> Term:
        """The finished term, from the largest of each layer's `Made.peaks`, of shape (layer, …)."""
        depth, kernel = self.array.depth, self.array.kernel
        layer_peaks = peaks[:, :depth].ravel()
        peak = float(layer_peaks.max())
        if not peak < 1e300:
            raise InputError("The field's values overflow. Use other units.")
        accuracy, allowed = self._accuracy(peak), self.options.allowed_error(max(peak, self.scale))
        if self.name:
            return self._term(replace(accuracy, layer_peaks=layer_peaks.tolist()))
        if accuracy.bound(kernel) > allowed:
            raise InputError("The source changed during the build. Build again once it is at rest.")
        if kernel.name != "fitted":
            return self._term(accuracy)
        # The differences are those of the true function, up to the errors at the nodes.
        at_nodes = (
            _accuracy(self.sampled, peak).node_error + accuracy.pole_error + 4 * ROUNDOFF * peak
        )
        roughness = peaks[:, depth:].max(axis=0).reshape(2, -1) + at_nodes * 2.0 ** np.array(ORDERS)
        accuracy = replace(accuracy, roughness=roughness.tolist())
        array = replace(self.array, kernel=narrowest(kernel, allowed, accuracy))
        return replace(self._term(accuracy), array=array)

    def with_packing(self, accuracy: Accuracy) -> Accuracy:
        """An accuracy with the rounding of this term's stored values added."""
        return _with_packing(self.sampled, self.array.packing, accuracy)

    def without_integers(self) -> TermPlan:
        """The plan with its values in float64, which holds any peak."""
        return replace(self, array=replace(self.array, packing=None))

    def placed(self, term: Term) -> Term:
        """A copy of `term` with this plan's place in the field."""
        return replace(
            term,
            name=self.name,
            heights=self.heights,
            timed=self.timed,
            first_polynomial=self.first_polynomial,
        )

    def _term(self, accuracy: Accuracy) -> Term:
        tolerance = self.options.tolerance
        eps = None if tolerance else self.options.relative_error
        return self.placed(Term(self.sampled.description, self.array, accuracy, eps, tolerance))

    def _accuracy(self, peak: float) -> Accuracy:
        outer = self.sampled.most_peak if self.array.region else 0.0
        accuracy = _accuracy(self.sampled, max(peak, outer))
        return self.with_packing(replace(accuracy, peak=peak, outer_peak=outer))


def _with_packing(sampled: SampledGrid, packing: Packing | None, accuracy: Accuracy) -> Accuracy:
    if packing is None:
        return accuracy
    rounding = (sampled.summed or 1) * packing.step / 2
    if packing.compressed:
        return replace(accuracy, node_error=accuracy.node_error + rounding)
    # The division by the step and the product with it are rounded as well.
    return replace(accuracy, step_error=rounding * (1 + 2**34 * ROUNDOFF))


def _packing(
    sampled: SampledGrid, options: Options, accuracy: Accuracy, kernel: Kernel, allowed: float
) -> Packing | None:
    """How to store the values as integers; None if only float64 will do."""
    count, most = sampled.summed or 1, sampled.most_peak
    if not most:
        return None
    if options.compact:
        step = 1.999 * (allowed - accuracy.bound(kernel)) / (kernel.norm + kernel.error) / count
        if not (packing := Packing.fitting(step, most)):
            raise InputError("This accuracy leaves nothing to round off. Drop compact.")
        return packing
    # The nodes beyond an open edge are NaN.
    if any(sampled.open_edges):
        return None
    left = allowed - accuracy.source_error - kernel.norm * accuracy.node_error
    # A shell's probed peak is no bound.
    sure = math.inf if sampled.summed and not options.a_priori else 1.01 * kernel.gain * most
    likely = 0.0 if options.a_priori else sampled.least_peak
    # Only a stack is worth the coarser type: a stencil of plain values is a few cache lines.
    for dtype in ("int16", "int32") if sampled.summed > 1 else ("int32",):
        steps = int(np.iinfo(dtype).max)
        reach = steps * 2 * _STEP_SHARES[dtype] * left / (kernel.own_norm * count)
        if sure <= reach or 0 < _LEAST_REACH * likely <= reach:
            reach = sure if sure <= reach else min(reach, _MOST_REACH * likely)
            return Packing(reach / steps, dtype, compressed=False) if reach > 1e-280 else None
    return None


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
    return kernel_for(allowed, accuracy, ratios, options.kernel or "fitted")


def _least_peak_in(sampled: SampledGrid, region: Region) -> float:
    """The largest value in a few of the region's rows, in the first layer."""
    grid = region.crop(sampled.grid)
    rows = np.unique(grid.lat.start + np.linspace(0, grid.lat.count - 1, 16).astype(int))
    values = next(iter(sampled.sampler.sample(sampled.sampler.batches()[0], rows)))
    return 0.999 * float(np.abs(values.take(grid.lon.nodes(), axis=1, mode="wrap")).max())


def _unattainable(sampled: SampledGrid, options: Options, bound: float, kernel: Kernel) -> str:
    word, asked, best = "tolerance", options.tolerance, bound
    if asked is None:
        word, asked, best = "eps", options.relative_error, bound / max(sampled.least_peak, 1e-300)
    return (
        f"{word}={asked:g} cannot be had at degree {sampled.description.degree} with oversampling "
        f"{min(kernel.lat.oversampling, kernel.lon.oversampling):.3g}: rounding forbids it. "
        f"The best that can be had is {word}={rounded_up(best)}."
    )
