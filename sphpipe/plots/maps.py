"""A map of a field."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import SphpipeError
from sphpipe.extras import install_command
from sphpipe.grids.geometry import Region

_PIXELS = 1000


def new_axes(for_file: bool) -> Any:
    """Matplotlib axes on a new figure. With `for_file`, pyplot and its windows are not used."""
    try:
        from matplotlib.figure import Figure

        if not for_file:
            from matplotlib.pyplot import figure
    except ImportError:
        raise SphpipeError(
            f"Pictures need Matplotlib. Install it with: {install_command('plot')}"
        ) from None
    return (Figure if for_file else figure)(figsize=(10, 5), layout="compressed").subplots()


def pixel_centres(region: Region) -> tuple[FloatArray, FloatArray]:
    """Latitudes and longitudes of square pixels that fill the region."""
    step = max(region.east - region.west, 2 * (region.north - region.south)) / _PIXELS
    lat, lon = (
        np.linspace(low, high, 2 * max(round((high - low) / step), 1) + 1)[1::2]
        for low, high in ((region.south, region.north), (region.west, region.east))
    )
    return lat, lon


def draw_map(axes: Any, values: FloatArray, region: Region, title: str, units: str) -> None:
    """Draw values of shape (lat, lon), south to north, that fill `region`, with a colour bar.

    The colours are centred on zero if the field has much of both signs.
    """
    low, high = np.nanpercentile(values, [0.05, 99.95])
    signed = min(-low, high) > 0.1 * max(-low, high)
    if signed:
        low, high = -max(-low, high), max(-low, high)
    image = axes.imshow(
        values,
        origin="lower",
        extent=(region.west, region.east, region.south, region.north),
        cmap="RdBu_r" if signed else "viridis",
        vmin=low,
        vmax=high,
    )
    label_map(axes, region.south, region.north, title)
    bar = axes.figure.colorbar(image, ax=axes, extend="both", shrink=0.8, pad=0.02)
    bar.set_label(units, parse_math=False)


def label_map(axes: Any, south: float, north: float, title: str) -> None:
    """Set a map's title and axis labels, and an aspect that suits its latitudes."""
    middle = (south + north) / 2 if north - south < 90 else 0
    axes.set_aspect(1 / max(np.cos(np.radians(middle)), 0.2))
    # Names come from files, and a dollar sign in one is not mathematics.
    axes.set_title(title, parse_math=False)
    axes.set(xlabel="Longitude (° east)", ylabel="Latitude (° north)")
