"""What installs.py runs in each environment, in an empty folder. Arguments name the jobs."""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import sphpipe

LAT = np.array([48.2, -90, 90, 0, -33.3])
LON = np.array([16.4, 0, 77, 180, -179.9])
MODEL = """begin_of_head
product_type gravity_field
modelname tiny
earth_gravity_constant 3.986004415e14
radius 6378136.3
max_degree 2
errors no
norm fully_normalized
key L M C S
end_of_head
gfc 0 0 1.0 0.0
gfc 1 0 0.5 0.0
gfc 1 1 0.0 0.0
gfc 2 0 0.0 0.0
gfc 2 1 0.0 0.0
gfc 2 2 0.0 0.25
"""


def truth(lat, lon):
    """The series of `MODEL`, in closed form."""
    phi, lam = np.radians(lat), np.radians(lon)
    return 1 + 3**0.5 / 2 * np.sin(phi) + 15**0.5 / 8 * np.cos(phi) ** 2 * np.sin(2 * lam)


def check(values, bound):
    error = np.abs(np.asarray(values, float) - truth(LAT, LON)).max()
    assert error <= bound < 1e-6, (error, bound)


def command(line, code=0):
    done = subprocess.run(["sphpipe", *line.split()], capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def grid():
    import xarray as xr

    lat, lon = np.linspace(-90, 90, 19), np.arange(0, 360, 10.0)
    return xr.DataArray(truth(lat[:, None], lon), {"lat": lat, "lon": lon}, name="tiny")


def unwritable():
    """The premise of the read-only run."""
    for folder in Path(sphpipe.__file__).parent, Path.home():
        assert not os.access(folder, os.W_OK), folder


def main():
    assert Path(sphpipe.__file__).is_relative_to(sys.prefix), sphpipe.__file__
    assert Path(sphpipe.__file__).with_name("py.typed").exists()
    Path("tiny.gfc").write_text(MODEL)
    np.savetxt("track.csv", np.c_[LAT, LON], "%g", ",", header="lat,lon", comments="")
    command("build tiny.gfc tiny.zarr --quantity series")
    rows = csv.DictReader(command("eval tiny.zarr track.csv --name value").stdout.splitlines())
    check([row["value"] for row in rows], sphpipe.open_field("tiny.zarr").error_bound)


def missing_extras():
    Path("grid.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(600))
    Path("grid.tif").write_bytes(b"II*\0\x08" + bytes(600))
    for extra, line in {
        "plot": "plot tiny.zarr -o map.png",
        "netcdf": "build grid.nc out.zarr",
        "geotiff": "build grid.tif out.zarr",
        "s3": "info s3://bucket/x.zarr --storage-option endpoint_url=http://127.0.0.1:9",
    }.items():
        message = command(line, code=1).stderr
        assert re.search(rf'pip install "\S+\[{extra}\]"', message), message


def compact():
    import xarray as xr

    sphpipe.build("tiny.gfc", "compact.zarr", quantity="series", compact=True)
    field = sphpipe.open_field("compact.zarr")
    check(field.evaluate(lat=LAT, lon=LON), field.error_bound)
    # Zarr's own codecs must undo the packing too.
    stored = xr.open_zarr("compact.zarr", consolidated=False)[field.name]
    assert abs(stored.max().values - field.to_xarray().max().values) < 1e-12


def shuffle():
    import dask.array as da
    from distributed import Client

    field = sphpipe.open_field("tiny.zarr")
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": "dask"}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, threads_per_worker=2, scheduler_kwargs=quiet, **local):
        lazy = field.evaluate(lat=da.from_array(LAT, 2), lon=da.from_array(LON, 2), plan="shuffle")
        check(lazy.compute(), field.error_bound)
    command("eval tiny.zarr track.csv --name value --plan shuffle -o out.parquet")
    import pandas as pd

    check(pd.read_parquet("out.parquet").value, field.error_bound)


def accessor():
    import xarray as xr

    track = {"lat": xr.DataArray(LAT, dims="point"), "lon": xr.DataArray(LON, dims="point")}
    for data in grid(), grid().chunk():
        check(data.sph.interp(**track), 1e-7 * float(grid().max()))
    plain = xr.open_dataset("tiny.zarr", engine="sphpipe")[sphpipe.open_field("tiny.zarr").name]
    assert abs(plain - truth(plain.lat, plain.lon)).max() < 1e-6


def extras():
    grid().to_netcdf("grid.nc", engine="h5netcdf")
    field = sphpipe.build("grid.nc")
    check(field.evaluate(lat=LAT, lon=LON), field.error_bound)
    command("plot tiny.zarr -o map.png")
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


if __name__ == "__main__":
    for job in sys.argv[1:]:
        globals()[job]()
