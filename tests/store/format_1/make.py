"""Add a store of each kind to stores.zip, and its true values to expected.json.

    python -m tests.store.format_1.make

Kinds that are there are left as they are: they stand for the stores that users already have.
The true values come from direct sums and closed forms that share no code with sphpipe.
"""

import json
import tempfile
import zipfile
from functools import partial
from pathlib import Path

import boule
import numpy as np
import xarray as xr

import sphpipe
from sphpipe.methods.matrix_free import LobattoNodes
from tests import solid_oracle
from tests.builder.test_grid_kinds import LATITUDES, octahedral, reduced, regular
from tests.field import timed
from tests.oracle import LONG, direct_sum, random_coefficients

FOLDER = Path(__file__).parent
# Both poles, the date line from either side, and places between.
GLOBE = {
    "lat": [90, -90, 89.3, -88.1, 0, 12.5, 48.2, -33.9],
    "lon": [0, 123, -77.7, 200, 180, -179.99, 16.4, 359.9],
}
FIJI = {"lat": [-22, -12, -18.1, -15], "lon": [175, -175, 178.4, -179.5]}
EVEN = {"lat": np.linspace(-90, 90, 13), "lon": np.arange(0, 360, 15.0)}
LOBATTO = LobattoNodes(6)


def series(points=GLOBE, degree=5, **options):
    c, s = random_coefficients(degree, seed=1)
    model = sphpipe.Model.from_arrays(c, s, units="m")
    return model, options, points, direct_sum(c, s, points["lat"], points["lon"])


def by_method(method, sample, *nodes, **options):
    """A series of degree 2, which every method reproduces, on nodes that suit the method."""
    function = partial(direct_sum, *random_coefficients(2, seed=3))
    grid = sample(function, *nodes).astype(float).rename("f")
    return grid, options | {"method": method, "eps": 1e-5}, GLOBE, function(*GLOBE.values())


def uneven_nodes():
    rng = np.random.default_rng(4)
    lat, lon = np.arange(-90, 90, 15), np.arange(0, 360, 15)
    return [x + rng.uniform(5, 10, len(x)) for x in (lat, lon)]


def wind(lat, lon):
    """East and north parts, on two levels, of a flow that is linear in x, y and z."""
    phi, lam = np.radians(np.broadcast_arrays(lat, lon))
    up = np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])
    east = np.array([-np.sin(lam), np.cos(lam), 0 * lam])
    matrices = np.random.default_rng(2).normal(size=(2, 3, 3))
    return np.einsum("lij,j...,ci...->cl...", matrices, up, [east, np.cross(up, east, axis=0)])


def vector_on_levels():
    axes = {"level": [500, 850]} | EVEN
    u, v = (xr.DataArray(part, axes) for part in wind(axes["lat"][:, None], axes["lon"]))
    return xr.Dataset({"u": u, "v": v}), {"vector": ("u", "v"), "eps": 1e-5}, GLOBE, wind(**GLOBE)


def gravity_between_epochs():
    """Heights, and linear interpolation between two models 32 days apart."""
    days, first = np.array([0, 32, 1, 8, 16, 20, 27, 31]), np.datetime64("2020-01-15")
    place = GLOBE | {"height": [0, 9e4, 1, 5e3, 2e4, 4.5e4, 7e4, 9e4]}
    models, ends = [], []
    for seed in 0, 1:
        c, s = (1e-5 * x for x in random_coefficients(22, seed, slope=2))
        constants = {"kind": "gravity", "gm": solid_oracle.GM, "radius": solid_oracle.RADIUS}
        model = sphpipe.Model.from_arrays(c, s, **constants)
        models.append(model._with(epoch=first + 32 * seed))
        position, _ = solid_oracle.Body.of(boule.WGS84).locate(*map(np.array, place.values()))
        ends.append(solid_oracle.outer_series(c, s)(position))
    options = {"quantity": "potential", "heights": (0, 9e4), "eps": 1e-3, "compact": True}
    points = place | {"time": [str(day) for day in first + days]}
    return models, options, points, ends[0] + (ends[1] - ends[0]) * days / 32


def magnetic(time_basis, degree, varying):
    model = timed.magnetic_model(time_basis, degree, varying)
    years = [2020.0, 2025.0, 2020.3, 2021.0, 2022.4, 2022.6, 2023.7, 2024.9]
    place = GLOBE | {"height": [0, 2e4, 1, 500, 3e3, 9e3, 1.5e4, 2e4]}
    position, frame = solid_oracle.Body.of(boule.WGS84).locate(*map(np.array, place.values()))
    schmidt = np.sqrt(2 * np.arange(degree + 1, dtype=LONG) + 1)[:, None]
    values = np.empty((3, len(years)))
    for k, year in enumerate(years):
        g, h = timed.coefficients_at(model, time_basis, year) / schmidt
        potential = solid_oracle.outer_series(g, h, timed.RADIUS**2, timed.RADIUS)
        values[:, k] = -solid_oracle.slopes(potential, position, frame)[:, k]
    options = {"heights": (0, 2e4), "eps": 1e-3, "compact": True}
    return model, options, place | {"time": years}, values


KINDS = {
    "plain": lambda: series(eps=1e-10),
    "lagrange": lambda: series(kernel="lagrange", eps=1e-5),
    "nufft": lambda: series(kernel="nufft"),
    "compact": lambda: series(compact=True, eps=1e-5),
    "compact_64_bits": lambda: series(compact=True, eps=1e-9, oversampling=3),
    "regional": lambda: series(FIJI, degree=40, region=(175, -175, -22, -12)),
    "vector_on_levels": vector_on_levels,
    "layered_gravity": gravity_between_epochs,
    "layered_magnetic": lambda: magnetic("spline", 22, 3),
    "summed_directly": lambda: magnetic("periodic", 3, 2),
    "spherical_needlet": lambda: by_method("spherical-needlet", regular, *EVEN.values(), degree=3),
    "matrix_free": lambda: by_method("matrix-free", regular, LOBATTO.lat, LOBATTO.lon),
    "quasi": lambda: by_method("quasi", regular, *uneven_nodes()),
    "circular": lambda: by_method("circular", reduced, LATITUDES["Gaussian"](8), octahedral(8, 20)),
}


def add(kind):
    source, options, points, values = KINDS[kind]()
    with tempfile.TemporaryDirectory() as scratch:
        field = sphpipe.build(source, Path(scratch, kind), **options)
        with zipfile.ZipFile(FOLDER / "stores.zip", "a") as archive:
            for path in sorted(filter(Path.is_file, Path(scratch).rglob("*"))):
                entry = zipfile.ZipInfo(path.relative_to(scratch).as_posix())
                archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)
    return {
        "name": field.name,
        "units": field.units,
        "degree": field.degree,
        "error_bound": field.error_bound,
        "points": points,
        "values": values.astype(float).tolist(),
    }


if __name__ == "__main__":
    record = FOLDER / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for kind in KINDS:
        if kind not in expected:
            expected[kind] = add(kind)
            record.write_text(json.dumps(expected, indent=1) + "\n")
