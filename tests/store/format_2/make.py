"""Add a store of each kind to stores.zip.

    python -m tests.store.format_2.make

Kinds that are there are left as they are: they stand for the stores that users already have.
Each grid holds a function that its method reproduces, so the true values are closed forms. Those of
the models are direct sums.
"""

import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import boule
import numpy as np
import xarray as xr

import sphpipe
from tests.formats.grids.samples import geotiff
from tests.formats.grids.test_height_grids import place, profile
from tests.formats.grids.test_projected import cf_dataset
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import GM, RADIUS, earth_like, outer_series, scattered, truth

ARCHIVE = Path(__file__).with_name("stores.zip")
UNEVEN = np.array([10, 11, 13, 14, 17, 18, 20.0]), np.arange(176, 186.0)
GLOBE = np.arange(-75, 90, 30.0), np.arange(0, 360, 30.0)


def grid(function, lat, lon):
    return xr.DataArray(function(lat[:, None], lon), {"lat": lat, "lon": lon}, name="f")


def with_gap(lat, lon):
    return np.where((lat == 11) & (lon == 177), np.nan, lat + 2 * lon)


def nested():
    coarse = geotiff(np.full((5, 5), 1, "f4"), tags=place(10, 50, 1) | profile())
    return geotiff(np.full((3, 3), 2, "f4"), tags=place(11, 49, 0.5), before=coarse)


def kind(source, lat, lon, values, **options):
    return source, options, {"lat": lat, "lon": lon}, values


def series(**options):
    (c, s), lat, lon = random_coefficients(8, 1, 4), [90, -88.1, 12.5], [0, 200, -179.99]
    values = direct_sum(c, s, lat, lon)
    return kind(lambda: sphpipe.Model.from_arrays(c, s), lat, lon, values, **options)


def stacks():
    (c, s), points = earth_like(21, 1), scattered((0, 2e4), 8)
    values = truth("gravity", outer_series(c, s), boule.WGS84, **points).astype(float)
    options = {"quantity": "gravity", "heights": (0, 2e4)}
    constants = {"kind": "gravity", "gm": GM, "radius": RADIUS}
    return lambda: sphpipe.Model.from_arrays(c, s, **constants), options, points, values


KINDS = {
    "fitted": series(),
    "nufft_32_bits": series(kernel="nufft"),
    "stacks": stacks(),
    "nearest_integers": kind(
        lambda: grid(lambda y, x: (y + x).astype("i2"), *GLOBE),
        *([90, -10], [31, 359], [105, -15]),
        method="nearest",
    ),
    "linear_with_gap": kind(
        lambda: grid(with_gap, *UNEVEN), [10.5, 15], [176.5, -178], [np.nan, 379], method="linear"
    ),
    "biquadratic_filled": kind(
        lambda: grid(with_gap, *UNEVEN),
        *([10.5, 19], [176.5, 184.5], [(362 + 364 + 363) / 3, 388]),
        method="biquadratic",
        gaps="fill",
    ),
    "cubic": kind(
        lambda: grid(lambda y, x: y**3 + (x - 180) ** 3, *UNEVEN),
        *([15, 12], [-179.5, 178], [15**3 + 0.125, 12**3 - 8]),
        method="cubic",
    ),
    "region": kind(
        lambda: grid(np.add, *GLOBE), [20], [100], [120], method="cubic", region=(80, 130, 0, 40)
    ),
    "rotated_pole": kind(lambda: cf_dataset("rotated", False), [50.75, 51.75], 18, [16, 17.5]),
    "nested": kind(nested, [48.5, 47], [11.5, 13], [2, 1]),
}


def add(name, archive):
    make, options, *_ = KINDS[name]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        if isinstance(source := make(), bytes):
            Path("geoid.tif").write_bytes(source)
            source = "geoid.tif"
        sphpipe.build(source, name, **options)
        for path in sorted(filter(Path.is_file, Path(name).rglob("*"))):
            entry = zipfile.ZipInfo(path.as_posix())
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED, 9)


if __name__ == "__main__":
    with zipfile.ZipFile(ARCHIVE, "a") as stores:
        for each in KINDS:
            if f"{each}/zarr.json" not in stores.namelist():
                add(each, stores)
