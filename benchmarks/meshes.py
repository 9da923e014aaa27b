"""Meshes of 1e6 nodes beside searches for the nearest node, on one thread: time and error.

    python -m benchmarks.meshes [--small]

Of pyresample and pyinterp, those that are installed take part. xoak's tree is SciPy's.
"""

import sys
import time
from functools import partial
from importlib.util import find_spec

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

import sphpipe
from benchmarks.speed.timing import duration, ratio, table
from sphpipe.grids import mesh


def vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def known(lat, lon):
    return np.sin(vectors(lat, lon) @ [5.0, -7, 3])


def curvilinear(count):
    """Rows and columns whose poles are turned to 50° N and S."""
    rows = int(np.sqrt(count / 2))
    lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(2 * rows) * 180 / rows
    x, y, z = np.moveaxis(vectors(*np.meshgrid(lat, lon, indexing="ij")), -1, 0)
    x, z = 0.766 * x - 0.643 * z, 0.643 * x + 0.766 * z
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def unstructured(count):
    """A spiral of even density, without triangles."""
    k = np.arange(count) + 0.5
    return np.degrees(np.arcsin(1 - 2 * k / count)), k * 137.50776405 % 360 - 180


def ours(data, lat, lon, method="linear", cold=False):
    if cold:
        mesh._KEPT.clear()
    return sphpipe.evaluate(data, lat=lat, lon=lon, method=method, threads=1)


def nodes_of(data):
    return [each.values.ravel() for each in (data.lat, data.lon, data)]


def by_scipy(data, lat, lon):
    *nodes, values = nodes_of(data)
    tree = cKDTree(vectors(*nodes), balanced_tree=False, compact_nodes=False)
    return values[tree.query(vectors(lat, lon))[1]]


def by_pyresample(data, lat, lon):
    from pyresample import geometry, kd_tree

    north, east, values = nodes_of(data)
    source, target = geometry.SwathDefinition(east, north), geometry.SwathDefinition(lon, lat)
    return kd_tree.resample_nearest(source, values, target, 3e5, reduce_data=False)


def by_pyinterp(data, lat, lon):
    import pyinterp

    north, east, values = nodes_of(data)
    tree = (getattr(pyinterp, "RTree3D", None) or pyinterp.RTree)()
    tree.packing(np.column_stack([east, north]), values)
    return pyinterp.inverse_distance_weighting(tree, np.c_[lon, lat], k=1, num_threads=1)[0]


def measured(call, truth, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        values = call()
        times.append(time.perf_counter() - began)
    return min(times), f"{duration(min(times))}, error {np.abs(values - truth).max():.0e}"


def main(scale):
    random, rows = np.random.default_rng(0), []
    many, few = int(1e7 * scale), slice(int(1e5 * scale))
    lat, lon = np.degrees(np.arcsin(random.uniform(-1, 1, many))), random.uniform(-180, 180, many)
    truth, peers = known(lat, lon), {"scipy": by_scipy, "pyresample": by_pyresample}
    peers = {k: x for k, x in (peers | {"pyinterp": by_pyinterp}).items() if find_spec(k)}
    for make in (curvilinear, unstructured):
        north, east = make(int(1e6 * scale))
        dims = ("j", "i")[: north.ndim]
        data = xr.DataArray(known(north, east), {"lat": (dims, north), "lon": (dims, east)}, dims)

        def add(case, own, name, peer, kind=make.__name__):
            rows.append([kind, case, own[1], name, peer[1], ratio(peer[0] / own[0])])

        cold = measured(partial(ours, data, lat[few], lon[few], cold=True), truth[few], 3)
        for name, peer in peers.items():
            call = partial(peer, data, lat[few], lon[few])
            add("From cold", cold, name, measured(call, truth[few], 2))
        cubic = measured(partial(ours, data, lat[few], lon[few], "cubic"), truth[few], 2)
        linear = measured(partial(ours, data, lat[few], lon[few]), truth[few], 2)
        add("Prepared, `cubic`", cubic, "`linear`", linear)
        tree, values = cKDTree(vectors(north, east).reshape(-1, 3)), data.values.ravel()
        peer = measured(lambda t=tree, x=values: x[t.query(vectors(lat, lon))[1]], truth, 1)
        add("Prepared, many", measured(partial(ours, data, lat, lon), truth, 2), "scipy", peer)
    print(table(["Mesh", "Case", "sphpipe", "Peer", "Its time", "Times as fast"], rows))


if __name__ == "__main__":
    main(0.01 if "--small" in sys.argv else 1)
