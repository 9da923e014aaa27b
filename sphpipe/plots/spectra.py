"""The spectrum of a field along circles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray


def draw_spectrum(
    axes: Any,
    curves: Mapping[str, FloatArray],
    limit: tuple[str, int],
    level: tuple[str, float],
    title: str,
    units: str,
) -> None:
    """Plot each curve's root mean square against degree, from degree 0.

    `limit` is the label and degree of a vertical line, and `level` the label and size of a
    horizontal one.
    """
    for label, sizes in curves.items():
        axes.plot(np.arange(len(sizes)), sizes, linewidth=1, label=label)
    axes.axvline(limit[1], color="black", linestyle="--", linewidth=1, label=limit[0])
    axes.axhline(level[1], color="tab:red", linestyle=":", label=level[0])
    if top := max(level[1], *(sizes.max() for sizes in curves.values())):
        axes.set_ylim(max(level[1] / 1e3, top * 1e-17), 3 * top)
        axes.set_yscale("log")
    # Beyond twice the limit there is nothing new to see.
    last = min(2 * limit[1] + 8, max(map(len, curves.values())))
    axes.set_xlim(-0.01 * last, last)
    axes.grid(alpha=0.25)
    axes.set_title(title, parse_math=False)
    axes.set_xlabel("Degree along the circle (waves in 360°), not spherical-harmonic degree")
    axes.set_ylabel(
        "Root mean square of each degree" + f" ({units})" * bool(units), parse_math=False
    )
    for text in axes.legend(loc="upper right").get_texts():
        text.set_parse_math(False)
