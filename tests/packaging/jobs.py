"""What installs.py runs in each environment, in an empty folder. Arguments name the jobs."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen
from uuid import uuid4

import numpy as np

import sphpipe

SERVERS = json.loads(os.environ["SERVERS"])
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


def check_command(inputs):
    rows = csv.DictReader(command(f"eval {inputs} --name value").stdout.splitlines())
    check([row["value"] for row in rows], sphpipe.open_field("tiny.zarr").error_bound)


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
    check_command("tiny.zarr track.csv")


def cure(line):
    """Run a command that lacks an extra, and then what its message says."""
    message = command(line, code=1).stderr
    named = re.search(r"Install it with: (.*pip install .*)", message)
    assert named, message
    assert "sphpipe" not in named[1].partition("pip install")[2].replace(sys.executable, "")
    # Without the environment on the path, as for someone who has not activated it.
    user = json.loads(os.environ["USER_ENVIRONMENT"])
    subprocess.run(named[1], shell=True, check=True, env=user)


def missing_plot():
    cure("plot tiny.zarr -o map.png")
    plot()


def missing_extras():
    """Each extra is absent until its message is obeyed. The first bytes decide a file's kind."""
    missing_plot()
    for job, head in (netcdf, b"\x89HDF\r\n\x1a\n"), (geotiff, b"II*\0\x08"):
        Path("head").write_bytes(head + bytes(600))
        cure("build head out.zarr")
        job()
    cure("eval tiny.zarr track.csv -o cured.xlsx")
    excel()
    cure("eval tiny.zarr track.csv -o cured.gpkg")
    geo()
    sections = (40).to_bytes(8) + (20).to_bytes(4) + b"\3" + bytes(7) + (50).to_bytes(2) + bytes(6)
    Path("head").write_bytes(b"GRIB\0\0\0\2" + sections + b"7777")
    cure("build head out.zarr")
    grib()
    cure(f"info {SERVERS['http']}/tiny.zarr")
    http()
    cure(f"info {SERVERS['s3'][1]}/tiny.zarr {flags(SERVERS['s3'][0])}")
    s3()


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


def check_file(name):
    field = sphpipe.build(name)
    check(field.evaluate(lat=LAT, lon=LON), field.error_bound)


def plot():
    command("plot tiny.zarr -o map.png")
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def netcdf():
    import xarray as xr

    grid().to_netcdf("grid.nc", engine="h5netcdf")
    check_file("grid.nc")
    xr.Dataset({"lat": ("i", LAT), "lon": ("i", LON)}).to_netcdf("track.nc", engine="h5netcdf")
    check_command("tiny.zarr track.nc")


def excel():
    command("eval tiny.zarr track.csv --name first -o track.xlsx")
    command("eval tiny.zarr track.xlsx --name second -o again.xlsx")
    check_command("tiny.zarr again.xlsx")


def geo():
    command("eval tiny.zarr track.csv --name first -o track.gpkg")
    command("eval tiny.zarr track.gpkg --name second -o again.gpkg")
    command("eval tiny.zarr again.gpkg --name third -o track.geojson")
    check_command("tiny.zarr track.geojson")


def geotiff():
    import tifffile

    keys = [1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 2, 2048, 0, 1, 4326]
    tags = [(33550, "d", 3, (10, 10, 0)), (33922, "d", 6, (0, 0, 0, 0, 90, 0))]
    # Only imagecodecs undoes this compression and this predictor.
    packing = {"compression": "lzw", "predictor": 3}
    tifffile.imwrite(
        "grid.tif", grid().values[::-1], extratags=[*tags, (34735, "H", 16, keys)], **packing
    )
    check_file("grid.tif")


def grib():
    import eccodes

    def write(name, sample, values, **keys):
        handle = eccodes.codes_grib_new_from_samples(sample)
        for key, value in keys.items():
            eccodes.codes_set(handle, key, value)
        eccodes.codes_set_values(handle, values)
        Path(name).write_bytes(eccodes.codes_get_message(handle))

    geometry = {
        "latitudeOfFirstGridPoint": 90,
        "latitudeOfLastGridPoint": -90,
        "longitudeOfFirstGridPoint": 0,
        "longitudeOfLastGridPoint": 350,
        "iDirectionIncrement": 10,
        "jDirectionIncrement": 10,
    }
    keys = {f"{key}InDegrees": value for key, value in geometry.items()}
    keys |= {"Ni": 36, "Nj": 19, "packingType": "grid_ieee", "precision": 2}
    write("grid.grib", "regular_ll_pl_grib2", grid().values[::-1].ravel(), **keys)
    check_file("grid.grib")
    # Complex terms of degree 63, order by order: X(0,0), X(1,0) and the imaginary part of X(2,2).
    terms = np.zeros(64 * 65)
    terms[[0, 2, 2 * (64 + 63) + 1]] = 1, 0.5, -0.25 / 2**0.5
    write("spectral.grib", "sh_pl_grib2", terms)
    check_file("spectral.grib")


def dashboard():
    from distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": "dask"}
    with Client(n_workers=1, processes=False, protocol="tcp", **local) as client:
        # Without a Bokeh that suits Dask, this page is a note that says so.
        page = urlopen(client.dashboard_link, timeout=60).read()
    assert b"Bokeh.safely" in page, page


def http():
    shutil.copytree("tiny.zarr", Path(SERVERS["folder"], "tiny.zarr"), dirs_exist_ok=True)
    shutil.copy("track.csv", SERVERS["folder"])
    check_command(f"{SERVERS['http']}/tiny.zarr {SERVERS['http']}/track.csv")


def flags(options):
    return " ".join(f"--storage-option={key}={value}" for key, value in options.items())


def bucket(options, url):
    """Write, replace, list and read a store, and send points there and back."""
    import pandas as pd

    store = f"{url}/{uuid4().hex}.zarr"
    for _ in "first", "replaced":
        sphpipe.build("tiny.gfc", store, quantity="series", overwrite=True, storage_options=options)
    field = sphpipe.open_field(store, storage_options=options)
    check(field.evaluate(lat=LAT, lon=LON), field.error_bound)
    command(f"verify {store} {flags(options)}")
    command(f"eval {store} track.csv --name first -o {store}.parquet {flags(options)}")
    command(f"eval {store} {store}.parquet --name second -o back.csv --overwrite {flags(options)}")
    check(pd.read_csv("back.csv")[["first", "second"]].T, field.error_bound)
    absent = command(f"eval {store} {url}/absent.csv {flags(options)}", code=1).stderr
    assert "no such file" in absent, absent


def s3():
    bucket(*SERVERS["s3"])


def gcs():
    bucket(*SERVERS["gcs"])


def azure():
    from azure.storage.blob import BlobServiceClient

    options, container = SERVERS["azure"], uuid4().hex
    BlobServiceClient.from_connection_string(options["connection_string"]).create_container(
        container
    )
    bucket(options, f"az://{container}")


if __name__ == "__main__":
    for job in sys.argv[1:]:
        globals()[job]()
