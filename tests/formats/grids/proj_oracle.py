"""A height grid against PROJ, at the places where two programs are most likely to differ."""

from typing import NamedTuple

import numpy as np
from pyproj import Transformer
from scipy.ndimage import map_coordinates

from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid

TOLERANCE = 1e-6


class Comparison(NamedTuple):
    """Points where both have a value, their largest difference, and points where one has.

    The points of `left_to_rounding` are not among those. `tossed` counts the ones that differ.
    """

    points: int
    worst: float
    only_proj: int
    only_here: int
    tossed: int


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


def left_to_rounding(grids, lat, lon):
    """Points where the interpolant jumps, so that the last bit of a coordinate picks the value.

    They lie on a missing node, on the line between two, or on the edge of a nested grid.
    """
    jumps = np.zeros(len(lat), bool)
    for k, grid in enumerate(grids):
        y, x = grid.lat.values, grid.lon.values
        last = np.array(grid.shape)[:, None] - 1
        east = (lon - x[0] + 1e-3) % 360 - 1e-3
        places = np.array([(lat - y[0]) / (y[-1] - y[0]), east / (x[-1] - x[0])]) * last
        inward = np.minimum(places, last - places).min(axis=0)
        present = grid.notnull().values.view(np.uint8)
        weight = map_coordinates(present, places, float, order=1, mode="nearest")
        jumps |= (inward > -1e-4) & (weight < 1e-9) | (k > 0) & (np.abs(inward) < 1e-9)
    return jumps


def compare(path, field, operation="vgridshift +multiplier=1", count=2000):
    first = read_grid(locate(path))
    grids = [each.compute() for each in (first, *first.encoding.get("nested_grids", ()))]
    lat, lon = np.hstack([probes(grid, count) for grid in grids])
    proj = Transformer.from_pipeline(f"+proj={operation} +grids={path}")
    # PROJ keeps few tiles, so points in order are much faster.
    lat, lon = np.array([lat, lon])[:, lat.argsort()]
    theirs = proj.transform(lon, lat, 0 * lat)[2]
    ours = field.evaluate(lat=lat, lon=lon, outside="nan")
    there, here, jumps = np.isfinite(theirs), np.isfinite(ours), left_to_rounding(grids, lat, lon)
    errors, both = np.abs(ours - theirs), there & here & ~jumps
    counts = there & ~here & ~jumps, here & ~there & ~jumps, there & jumps & ~(errors <= TOLERANCE)
    return Comparison(int(both.sum()), float(errors[both].max()), *(int(x.sum()) for x in counts))
