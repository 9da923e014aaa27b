"""From an accuracy and an oversampling to the narrowest kernel that gives it."""

from __future__ import annotations

import math
from functools import lru_cache, partial
from itertools import product, starmap

import numpy as np

from sphpipe.kernels.needlet import needlet, tails
from sphpipe.kernels.window import (
    OFFSETS,
    SAMPLING_MARGIN,
    Kernel,
    Window,
    fit_table,
    table_weights,
    tap_distances,
)

MOST_TAPS = 128
_MOST_TERMS = 20
# Beyond this a finer grid hardly narrows the window.
_MOST_OVERSAMPLING = 16.0


@lru_cache(maxsize=256)
def needlet_windows(taps: int, oversampling: float) -> tuple[Window, ...]:
    """The needlet of this width with the least tail, in ever closer polynomial fits."""
    # The rule (3.36) is a fit over part of our range; the best b lies close to this product.
    candidates = np.pi * (1 - 1 / oversampling) * taps * np.linspace(0.92, 1.04, 7)
    sums = tails(taps, oversampling, candidates)
    steepness, tail = float(candidates[sums.argmin()]), float(sums.min())
    weight = partial(needlet, oversampling=oversampling, steepness=steepness)
    exact = weight(tap_distances(taps, OFFSETS))
    fits = []
    # The sum takes even and odd powers in pairs.
    for terms in range(4, _MOST_TERMS + 1, 2):
        table = fit_table(weight, taps, terms)
        misfit = float(np.abs(table_weights(table, OFFSETS) - exact).sum(axis=1).max())
        fits.append(Window(table, oversampling, steepness, (tail + misfit) * SAMPLING_MARGIN))
        if misfit < max(tail / 4, 2e-14):
            break
    return tuple(fits)


def design_kernel(error: float, oversampling: tuple[float, float]) -> Kernel:
    """The narrowest kernel whose error is at most `error` of the largest grid value.

    If rounding or the limit on the width forbids that, the best kernel: check its `error`.
    """
    # Rounding down keeps the window valid, and lets similar grids share it.
    ratios = [math.floor(min(ratio, _MOST_OVERSAMPLING) * 20) / 20 for ratio in oversampling]
    fits = [needlet_windows(_fewest_taps(error, ratio), ratio) for ratio in ratios]
    while (best := Kernel(fits[0][-1], fits[1][-1])).error > error:
        worse = int(best.lon.error > best.lat.error)
        window = fits[worse][-1]
        if window.taps == MOST_TAPS:
            return best
        fits[worse] = needlet_windows(window.taps + 2, window.oversampling)
        wider = fits[worse][-1]
        if wider.error + wider.rounding >= window.error + window.rounding:
            return best
    # What is left of the budget buys shorter polynomials.
    enough = (kernel for kernel in starmap(Kernel, product(*fits)) if kernel.error <= error)
    return min(enough, key=lambda kernel: kernel.lat.table.size + kernel.lon.table.size)


def _fewest_taps(error: float, oversampling: float) -> int:
    """A width that is not too large, from equation (3.37)."""
    halo = math.log(1 / max(error, 1e-13)) / (np.pi * (1 - 1 / oversampling))
    return min(max(2 * int(halo), 4), MOST_TAPS)
