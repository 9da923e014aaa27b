"""Chooses the narrowest kernel that meets an accuracy at a given oversampling."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product, starmap

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.kernels.needlet import needlet, tails
from sphpipe.kernels.nufft import nufft_windows
from sphpipe.kernels.window import (
    Kernel,
    Window,
    fitted_windows,
)

LEAST_OVERSAMPLING = 1.8
"""The error falls with the width only above π/2, and below this too slowly to be of use."""

MOST_TAPS = 128
# Beyond this a finer grid hardly narrows the window.
_MOST_OVERSAMPLING = 16.0


def lagrange_weights(x: FloatArray, taps: int) -> FloatArray:
    """Lagrange weights (eq. 3.39), from ``x[point, j]``, the distance in steps to node j."""
    nodes = np.arange(taps)
    distances = x[:, :1] - nodes
    gaps = np.subtract.outer(nodes[: x.shape[1]], nodes)
    factors = np.where(gaps == 0, 1, distances[:, None] / np.where(gaps == 0, 1, gaps))
    return factors.prod(axis=2)


@lru_cache(maxsize=256)
def lagrange_windows(taps: int, oversampling: float) -> tuple[Window, ...]:
    """The Lagrange window of `taps` nodes, in ever closer polynomial fits.

    Its error bound is eq. 3.41, with the field's maximum bounded by that of the grid.
    """
    angle = math.pi / (2 * oversampling)
    error = math.comb(taps, taps // 2) * (angle / 2) ** taps / math.cos(angle)
    return fitted_windows(lambda x: lagrange_weights(x, taps), taps, oversampling, 0.0, error)


@lru_cache(maxsize=4096)
def needlet_windows(taps: int, oversampling: float) -> tuple[Window, ...]:
    """The needlet of this width with the least tail, in ever closer polynomial fits."""
    # Ivanov and Petrushev (2016), eq. 3.36, fits b over only part of our range. The best b lies
    # close to this product.
    candidates = np.pi * (1 - 1 / oversampling) * taps * np.linspace(0.92, 1.04, 7)
    sums = tails(taps, oversampling, candidates)
    steepness, tail = float(candidates[sums.argmin()]), float(sums.min())
    weight = partial(needlet, oversampling=oversampling, steepness=steepness)
    return fitted_windows(weight, taps, oversampling, steepness, tail)


@dataclass(frozen=True)
class Family:
    """A kind of window. Its error falls by about e to the power `rate` with each tap."""

    windows: Callable[[int, float], tuple[Window, ...]]
    rate: Callable[[float], float]
    oversampling: float = 2.0
    least_oversampling: float = 1.2


_NEEDLET = Family(needlet_windows, lambda ratio: math.pi / 2 * (1 - 1 / ratio))
FAMILIES = {
    # Until a grid is measured, its spectrum must be taken as flat.
    "fitted": _NEEDLET,
    "needlet": _NEEDLET,
    "lagrange": Family(
        lagrange_windows,
        lambda ratio: 1.15 * math.log(2 * ratio / math.pi),
        3.0,
        LEAST_OVERSAMPLING,
    ),
    "nufft": Family(nufft_windows, lambda ratio: math.pi * math.sqrt(1 - 1 / ratio), 2.0, 1.5),
}


def design_kernel(error: float, oversampling: tuple[float, float], name: str = "needlet") -> Kernel:
    """The narrowest kernel whose error is at most `error` of the largest grid value.

    If rounding or the limit on the width forbids that, the best kernel: check its `error`.
    """
    # Rounding down keeps the window valid, and lets similar grids share it.
    steps = [(min(x, _MOST_OVERSAMPLING), 20 if x >= 1.2 else 400) for x in oversampling]
    ratios = [math.floor(ratio * parts) / parts for ratio, parts in steps]
    family = FAMILIES[name]
    fits = [family.windows(_fewest_taps(error, family.rate(ratio)), ratio) for ratio in ratios]
    while (best := Kernel(fits[0][-1], fits[1][-1], name)).error > error:
        worse = int(best.lon.error > best.lat.error)
        window = fits[worse][-1]
        if window.taps == MOST_TAPS:
            return best
        fits[worse] = family.windows(window.taps + 2, window.oversampling)
        wider = fits[worse][-1]
        if wider.error + wider.rounding >= window.error + window.rounding:
            return best
    # What is left of the budget buys a shorter prefilter in latitude, and shorter polynomials.
    enough = (kernel for kernel in starmap(Kernel, product(*fits, [name])) if kernel.error <= error)
    return min(enough, key=lambda x: (x.lat.prefilter_radius, x.lat.table.size + x.lon.table.size))


def _fewest_taps(error: float, rate: float) -> int:
    """A lower estimate of the taps needed. For needlets: Ivanov and Petrushev (2016), eq. 3.37."""
    return min(max(2 * int(math.log(1 / max(error, 1e-13)) / rate / 2), 4), MOST_TAPS)
