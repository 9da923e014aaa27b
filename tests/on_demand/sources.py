"""Small sources, and what an evaluation says of itself."""

import numpy as np
import xarray as xr

import sphpipe
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import GM, RADIUS, earth_like, outer_series

PLANS = ["direct", "transform", "tiles"]
C, S = random_coefficients(12, 3)
SERIES = sphpipe.Model.from_arrays(C, S)
EARTH_C, EARTH_S = earth_like(30, 30)
POTENTIAL = outer_series(EARTH_C, EARTH_S)


def gravity_model(c=EARTH_C, s=EARTH_S, **labels):
    labels = {"kind": "gravity", "gm": GM, "radius": RADIUS} | labels
    return sphpipe.Model.from_arrays(c, s, **labels)


EARTH = gravity_model()


def grid_of(lat=None, lon=None):
    """`SERIES` on a grid."""
    lat = np.linspace(-90, 90, 37) if lat is None else lat
    lon = np.arange(0, 360, 5.0) if lon is None else lon
    nodes = [x.ravel() for x in np.meshgrid(lat, lon, indexing="ij")]
    values = np.asarray(direct_sum(C, S, *nodes), float).reshape(len(lat), len(lon))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), name="t")


def labelled(source, points, **options):
    """The values as a DataArray, which carries their error bound."""
    points = {k: xr.DataArray(x, dims="point") if np.ndim(x) else x for k, x in points.items()}
    return sphpipe.evaluate(source, **points, **options)


def assert_within_bound(values, expected, also=0.0):
    assert np.abs(values.values - expected).max() <= values.error_bound + also


def write_gfc(path, c=EARTH_C, s=EARTH_S):
    head = (
        f"product_type gravity_field\nmodelname small\nearth_gravity_constant {GM!r}\n"
        f"radius {RADIUS!r}\nmax_degree {len(c) - 1}\nerrors no\nend_of_head\n"
    )
    pairs = zip(*np.tril_indices(len(c)), strict=True)
    rows = [f"gfc {n} {m} {c[n, m]:.17e} {s[n, m]:.17e}\n" for n, m in pairs]
    path.write_text(head + "".join(rows))
    return path
