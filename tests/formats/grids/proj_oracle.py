"""A height grid against PROJ, at the places where two programs are most likely to differ."""

from typing import NamedTuple

import numpy as np
from pyproj import Transformer

from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid

TOLERANCE = 1e-6


class Comparison(NamedTuple):
    """Points where both have a value, their largest difference, and points where one has."""

    points: int
    worst: float
    only_proj: int
    only_here: int


def probes(grid, count):
    """Latitudes and longitudes: anywhere, at nodes, on and around edges, and in and beside gaps."""
    rng, last = np.random.default_rng(0), np.array(grid.shape)[:, None] - 1
    places = [rng.uniform(-1, last + 1, (2, count)), rng.integers(0, last + 1, (2, count))]
    places.append(last * [[0, 0, 1, 1], [0, 1, 0, 1]])
    for axis in (0, 1):
        edge = rng.uniform(0, last, (2, count))
        edge[axis] = rng.choice([0, last[axis, 0]], count)
        edge[axis] += rng.choice([0, 0, 1e-6, -1e-6, 0.01, -0.01], count)
        places.append(edge)
    gaps = np.isnan(grid.values)
    shore = np.argwhere((gaps != np.roll(gaps, 1, 0)) | (gaps != np.roll(gaps, 1, 1)))
    if len(shore):
        nodes = rng.choice(shore, count).T
        places += [nodes, nodes + rng.uniform(-1, 1, nodes.shape)]
    lat, lon = (
        axis[0] + place * (axis[-1] - axis[0]) / (len(axis) - 1)
        for axis, place in zip((grid.lat.values, grid.lon.values), np.hstack(places), strict=True)
    )
    return lat.clip(-90, 90), (lon + 180) % 360 - 180


def compare(path, field, operation="vgridshift +multiplier=1", count=2000):
    grid = read_grid(locate(path))
    lat, lon = np.hstack([probes(x, count) for x in (grid, *grid.encoding.get("nested_grids", ()))])
    proj = Transformer.from_pipeline(f"+proj={operation} +grids={path}")
    theirs = proj.transform(lon, lat, 0 * lat)[2]
    ours = field.evaluate(lat=lat, lon=lon, outside="nan")
    there, here = np.isfinite(theirs), np.isfinite(ours)
    worst = float(np.abs(ours - theirs)[there & here].max())
    return Comparison(
        int(sum(there & here)), worst, int(sum(there & ~here)), int(sum(here & ~there))
    )
