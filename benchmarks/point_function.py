"""Gravitation at one point at a time, beside direct sums, on one thread.

    python -m benchmarks.point_function [MODEL]

The model is EGM2008 by default. brahe takes part if it is installed.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import sys
import time
from importlib.util import find_spec
from tempfile import TemporaryDirectory

import numba
import numpy as np
import pyharm
import pyshtools

import sphpipe
from benchmarks.speed.timing import ratio, table


def orbit(count):
    """Body-fixed points a second apart, 400 km above the equator's radius."""
    angle, turn = 2 * np.pi * np.arange(count) / 5550, 7.29e-5 * np.arange(count)
    plane = (np.cos(angle) + 0.1j * np.sin(angle)) * np.exp(-1j * turn)
    return 6_778_137 * np.column_stack([plane.real, plane.imag, np.sqrt(0.99) * np.sin(angle)])


def each(call, count):
    """The microseconds a point, at best."""
    times = []
    for _ in range(3):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return 1e6 * min(times) / count


def peers(model, degree, points):
    """Each peer's microseconds a point, and pyshtools' size of the vector."""
    both = np.array(model.to_arrays())[:, : degree + 1, : degree + 1].copy("F")
    both[0, 0, 0], radius = 1, np.linalg.norm(points, axis=1)
    lat, lon = np.arcsin(points[:, 2] / radius), np.arctan2(points[:, 1], points[:, 0])
    places = np.column_stack([radius, *np.degrees([lat, lon])]).tolist()

    def shtools():
        summed = pyshtools.gravmag.MakeGravGridPoint
        return [summed(both, model.gm, model.radius, *place) for place in places]

    m, n = np.triu_indices(degree + 1)
    series = pyharm.shc.Shc.from_arrays(
        degree, both[0, n, m], both[1, n, m], model.gm, model.radius
    )
    scattered = pyharm.crd.PointSctr.from_arrays(lat, lon, radius)
    calls = {
        "pyshtools": shtools,
        "pyharm": lambda: pyharm.shs.point_grad1(scattered, series, degree),
    }
    if find_spec("brahe"):
        import brahe

        with TemporaryDirectory() as folder:
            constants = {"gm": model.gm, "radius": model.radius, "tide_system": "tide_free"}
            cut = sphpipe.Model.from_arrays(*both, kind="gravity", **constants)
            cut.to_file(path := f"{folder}/model.gfc")
            own = brahe.GravityModel.from_file(path)
        calls["brahe"] = lambda: [
            own.compute_spherical_harmonics(x, degree, degree) for x in points
        ]
    return {k: each(x, len(points)) for k, x in calls.items()}, np.linalg.norm(shtools(), axis=1)


def rows_of(model, degree):
    field = sphpipe.build(model, quantity="gravitation", degree=degree, heights=(3.5e5, 4.5e5))
    function, points = field.point_function(), orbit(100_000)
    listed = points.tolist()
    loop = numba.njit(lambda points: sum([function(x[0], x[1], x[2])[0] for x in points]))
    loop(points[:1])
    ours = {
        "Python": each(lambda: [function(*x) for x in listed], len(points)),
        "Numba": each(lambda: loop(points), len(points)),
    }
    theirs, sizes = peers(model, degree, points[::500].copy())
    error = np.abs(np.linalg.norm([function(*x) for x in listed[::500]], axis=1) - sizes).max()
    assert error <= np.sqrt(3) * field.error_bound
    for caller, own in ours.items():
        others = [f"{name} {x:.1f} µs, {ratio(x / own)}×" for name, x in theirs.items()]
        yield [degree, caller, f"{own:.2f} µs", "; ".join(others), f"{error:.0e} m/s²"]


if __name__ == "__main__":
    source = sphpipe.read_model((*sys.argv[1:], "egm2008")[0])
    rows = [row for degree in (70, 360) for row in rows_of(source, degree)]
    print(table(["Degree", "Called from", "sphpipe", "Peers", "Difference"], rows))
