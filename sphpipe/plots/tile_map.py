"""A store's tiles, and how many points each holds."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.grids.geometry import Axis
from sphpipe.grids.tiling import Tiling
from sphpipe.plots.maps import label_map

# More numbers than this across or down would run into each other.
_MOST_LABELS = (20, 12)


def draw_tiles(axes: Any, tiling: Tiling, counts: IntArray | None, title: str) -> None:
    """Draw the tiles, coloured by `counts`, the points in each. Tiles without points stay grey."""
    from matplotlib.colors import LogNorm

    lat = _edges(tiling.grid.lat, tiling.tile_shape[0], tiling.counts[0])
    projected = bool(getattr(tiling.grid, "crs", None))
    lat = lat if projected else lat.clip(-90, 90)
    lon = _edges(tiling.grid.lon, tiling.tile_shape[1], tiling.counts[1])
    shown = np.ma.masked_equal(np.zeros(tiling.count) if counts is None else counts, 0)
    shown = shown.reshape(tiling.counts)
    most = max(shown.filled(0).max(), 10)
    mesh = axes.pcolormesh(lon, lat, shown, norm=LogNorm(1, most), cmap="viridis")
    lines = {"colors": "0.6", "linewidth": 0.5}
    axes.hlines(lat, lon[0], lon[-1], **lines)
    axes.vlines(lon, lat[0], lat[-1], **lines)
    axes.set(xlim=lon[[0, -1]], ylim=lat[[0, -1]], facecolor="0.94")
    label_map(axes, lat[0], lat[-1], title)
    if projected:
        axes.set(xlabel="x of the projection", ylabel="y of the projection", aspect=1)
    if counts is None:
        return
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8, pad=0.02, label="Points in the tile")
    if all(n <= room for n, room in zip(tiling.counts, _MOST_LABELS, strict=True)):
        for row, column in zip(*shown.nonzero(), strict=True):
            count = shown[row, column]
            axes.text(
                lon[column : column + 2].mean(),
                lat[row : row + 2].mean(),
                f"{count:,}",
                color="black" if mesh.norm(count) > 0.6 else "white",
                fontsize=8,
                ha="center",
                va="center",
            )


def _edges(axis: Axis, size: int, count: int) -> FloatArray:
    return axis.degrees(axis.start + np.minimum(size * np.arange(count + 1), axis.count))
