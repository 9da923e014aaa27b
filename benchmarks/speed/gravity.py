"""Gravity at heights.

EGM2008 to degree 2190, at 1e6 points from 0 to 9 km high. The potential is built to 1e-4 m²/s², and
the gravity vector to 0.001 mGal. Their times are for one point, with the field in memory. pyharm
sums directly, at 200 of the points, and our errors are against it, in m²/s² and m/s². Builds are
into memory, beside one synthesis of a grid of 4321 × 8640. The survey is 1e6 points in 5° × 5°,
0 to 6 km high, from the model's file with an empty cache; imports are not timed.
"""

import os

import numpy as np

import sphpipe
from benchmarks.speed.timing import Row, best_time, best_times

COUNT, PEER_COUNT = 10**6, 200
TOLERANCES = {"potential": 1e-4, "gravity": 1e-8}


def points_in(extent, count, top=6000):
    rng = np.random.default_rng(count)
    if extent == "box":
        points = {"lat": rng.uniform(44, 49, count), "lon": rng.uniform(6, 11, count)}
    else:
        lat = np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
        points = {"lat": lat, "lon": rng.uniform(-180, 180, count)}
    return points | {"height": rng.uniform(0, top, count)} if top else points


class Pyharm:
    """pyharm's sums at the first points, with its coefficients prepared."""

    def __init__(self, model, points):
        import boule
        import pyharm

        packed = [x.T[np.triu_indices(model.degree + 1)].copy() for x in (model.c, model.s)]
        coefficients = pyharm.shc.Shc.from_arrays(model.degree, *packed, model.gm, model.radius)
        lon, lat, height = (points[name][:PEER_COUNT] for name in ("lon", "lat", "height"))
        lon, centric, r = boule.WGS84.geodetic_to_spherical((lon, lat, height))
        where = pyharm.crd.PointSctr.from_arrays(np.radians(centric), np.radians(lon), r)
        self.potential = lambda _=0: pyharm.shs.point(where, coefficients, model.degree)
        self.gravity = lambda _=0: pyharm.shs.point_grad1(where, coefficients, model.degree)
        self.lat, self.tilt = np.radians(lat), np.radians(lat - centric)
        self.spin = boule.WGS84.angular_velocity**2 * r * np.cos(np.radians(centric))

    def error(self, quantity, values):
        """The largest difference of our values, which are east, north and up with rotation."""
        truth = np.array(getattr(self, quantity)())
        if quantity == "gravity":
            (north, west, up), cos, sin = truth, np.cos(self.tilt), np.sin(self.tilt)
            truth = [
                -west,
                cos * north - sin * up - self.spin * np.sin(self.lat),
                cos * up + sin * north + self.spin * np.cos(self.lat),
            ]
        return np.abs(values[..., :PEER_COUNT] - truth).max()


def synthesis_time(model, threads):
    from ducc0 import sht

    from sphpipe.models.series import Series

    alm, out = Series.of(model.c, model.s).alm[None], np.zeros((1, 4321, 8640))
    options = {"spin": 0, "lmax": model.degree, "geometry": "CC", "nthreads": threads}
    return best_time(lambda _: sht.synthesis_2d(alm=alm, map=out, **options))


def measure(threads, source, folder):
    model, points = sphpipe.read_model(source), points_in("globe", COUNT, 9000)
    peer, rows, synthesis = Pyharm(model, points), [], synthesis_time(model, threads)
    for quantity, tolerance in TOLERANCES.items():
        options, fields = {"quantity": quantity, "heights": (0, 9000), "tolerance": tolerance}, []
        # Numba compiles each kernel once on a machine.
        sphpipe.build(model, **options, degree=200)
        built = best_time(lambda _: fields.append(sphpipe.build(model, **options)), 1)
        error = peer.error(quantity, fields[0].evaluate(**points))
        ours, theirs = best_times([lambda _: fields[0].evaluate(**points), getattr(peer, quantity)])
        size = sum(tiles.array.nbytes for tiles in fields.pop()._tiles)
        label = f"{quantity.capitalize()}, in {size / 1e9:.2f} GB"
        rows += [
            Row(label, threads, ours / COUNT, error, "pyharm", theirs / PEER_COUNT, None),
            Row(f"Building {quantity}", threads, built, None, "ducc0", synthesis, None),
        ]

    points, values = points_in("box", COUNT), {}
    peer = Pyharm(model, points)

    def survey(repeat):
        os.environ["SPHPIPE_CACHE_DIR"] = str(folder / str(repeat))
        values["last"] = sphpipe.evaluate(source, **points, quantity="gravity")

    ours, theirs = best_times([survey, peer.gravity])
    error, theirs = peer.error("gravity", values["last"]), theirs * COUNT / PEER_COUNT
    return [*rows, Row("The survey", threads, ours, error, "pyharm", theirs, None)]
