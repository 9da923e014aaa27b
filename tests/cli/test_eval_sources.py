import gzip
import io
import os
import sys
import zipfile
from datetime import datetime
from pathlib import Path
from threading import Thread

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.field.dependence import Dependence
from sphpipe.files.locate import locate
from sphpipe.formats.tables import csv as text
from sphpipe.formats.tables import netcdf_points as variables
from sphpipe.formats.tables import open_table as opening
from sphpipe.formats.tables.chain import matches
from sphpipe.streaming import steps
from tests.formats.tables.opening import open_table
from tests.oracle import random_coefficients

LAT, LON = np.random.default_rng(3).uniform(-90, 90, (2, 90))
ROWS = [f"{i:03d},{lat},{lon}\n" for i, (lat, lon) in enumerate(zip(LAT, LON, strict=True))]
HEADER = "id,lat,lon\n"
CSV = (HEADER + "".join(ROWS)).encode()
POINTS = pa.table({"id": [row[:3] for row in ROWS], "lat": LAT, "lon": LON})
ALL = dict.fromkeys(["lat", "lon", "height", "time"])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("sources") / "field.zarr")
    sphpipe.build(sphpipe.Model.from_arrays(*random_coefficients(8, 1)), path)
    return path


@pytest.fixture
def plain(run, store, tmp_path, monkeypatch):
    """The output for a plain file, in whose folder the test then runs."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(text, "BLOCK_BYTES", 500)
    monkeypatch.setattr(variables, "BLOCK_ROWS", 40)
    Path("in.csv").write_bytes(CSV)
    out = run("eval", store, "in.csv").out
    assert len(out.splitlines()) == 91
    return out


def packed(form):
    file = io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.csv", CSV)
    elif form.startswith("parquet"):
        pq.write_table(POINTS, file)
    content = file.getvalue() or CSV
    return gzip.compress(content) if form.endswith("gz") else content


@pytest.mark.parametrize("form", ["csv", "gz", "zip", "parquet", "parquet.gz"])
def test_archives_and_standard_input_read_as_the_plain_file(run, store, plain, monkeypatch, form):
    Path("points").write_bytes(packed(form))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(packed(form))))
    for points in ("points", "-"):
        assert run("eval", store, points).out.replace('"', "") == plain


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_named_pipe_can_be_shuffled(run, store, plain):
    os.mkfifo("pipe")
    Thread(target=Path("pipe").write_bytes, args=[CSV], daemon=True).start()
    assert run("eval", store, "pipe", "--plan", "shuffle").out == plain


def test_a_long_pipe_is_read_once_beyond_its_kept_beginning(monkeypatch):
    monkeypatch.setattr(opening, "REPLAY_BYTES", 3 << 20)
    pipe = opening.Pipe(io.BytesIO(CSV + "".join(ROWS).encode() * 3000), "pipe")
    table = open_table(pipe, {"lat": None, "lon": None})
    found = np.concatenate([load().coordinates()["lat"] for load in table.blocks()])
    np.testing.assert_array_equal(found, np.tile(LAT, 3001))
    with pytest.raises(InputError, match="read twice"):
        list(table.blocks())


def test_output_can_be_gzipped(run, store, plain):
    run("eval", store, "in.csv", "-o", "out.csv.gz")
    assert gzip.decompress(Path("out.csv.gz").read_bytes()).decode() == plain


def test_an_archive_that_was_cut_short_gives_no_output(run, store, plain):
    Path("cut.gz").write_bytes(packed("gz")[:-20])
    assert "cut short" in run("eval", store, "cut.gz", "-o", "out.csv").err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize("root", ["parts", "memory://sources/parts"])
def test_a_pattern_joins_its_files_in_natural_order(run, store, plain, root):
    folder = locate(root)
    for number, rows in [(2, ROWS[:30]), (3, []), (9, ROWS[30:60]), (10, ROWS[60:])]:
        folder.child(f"d{number}.csv").write((HEADER + "".join(rows)).rstrip().encode())
    folder.child("deeper/d1.csv").write(b"lat,lon\n1,2\n")
    assert run("eval", store, f"{root}/d*.csv").out == plain
    assert len(matches(f"{root}/**/*.csv")) == 5
    assert "deeper/d1.csv differs" in run("eval", store, f"{root}/**/*.csv").err
    assert "no file matches" in run("eval", store, f"{root}/*.tsv").err
    folder.child("d11.csv").write(b"id,lat,lon\na,1,x\n")
    assert "d11.csv, row 2" in run("eval", store, f"{root}/d*.csv").err
    folder.remove()


def test_a_pattern_joins_parquet_files_and_a_real_name_is_no_pattern(run, store, plain):
    pq.write_table(POINTS[:50], "p9.parquet")
    pq.write_table(POINTS[50:], "p10.parquet")
    assert run("eval", store, "p*.parquet").out.replace('"', "") == plain
    Path("a[1].csv").write_bytes(CSV)
    assert run("eval", store, "a[1].csv").out == plain


def track():
    return xr.Dataset(
        {
            "id": ("obs", POINTS["id"].to_pylist()),
            "y": ("obs", LAT, {"units": "degrees_north"}),
            "x": ("obs", LON, {"standard_name": "longitude"}),
            "alt": ("obs", np.arange(90) / 4, {"units": "km"}),
            "flag": ("obs", [np.nan, *range(89)]),
            "time": ("obs", np.datetime64("2024-01-31T00:00:00.000") + np.arange(90) * 100),
        }
    )


@pytest.mark.filterwarnings("ignore:.*(Zarr|numpy.ndarray size)")
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", 2, 3])
def test_variables_along_the_points_become_columns(run, store, plain, form):
    points = track()
    points.time[1] = np.datetime64("NaT", "ms")
    encoding = {
        "flag": {"dtype": "int16", "_FillValue": -9},
        "alt": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -1},
        "time": {"units": "seconds since 2024-01-01 01:00:00+01:00", "dtype": "float64"},
    }
    if isinstance(form, str):
        points.to_netcdf("track", format=form, encoding=encoding)
    else:
        points.to_zarr("track", zarr_format=form, encoding=encoding, consolidated=False)
    assert run("eval", store, "track", "-o", "out.parquet", "--name", "v").err == ""
    found = pq.read_table("out.parquet")
    assert found["v"].to_pylist() == [float(row.split(",")[3]) for row in plain.splitlines()[1:]]
    assert found["id"].equals(POINTS["id"])
    assert (found["flag"].type, found["flag"].to_pylist()) == (pa.int16(), [None, *range(89)])
    assert found["time"][2].as_py() == datetime(2024, 1, 31, 0, 0, 0, 200_000)
    blocks = [load().coordinates() for load in open_table(locate("track"), ALL).blocks()]
    np.testing.assert_array_equal(np.concatenate([b["time"] for b in blocks]), points.time)
    np.testing.assert_array_equal(
        np.concatenate([b["height"] for b in blocks]), np.arange(90) * 250
    )


def test_what_cannot_be_a_column_or_a_coordinate_is_said(plain):
    track().assign(spectrum=(("obs", "band"), np.ones((90, 2))), crs=0).to_netcdf("wide.nc")
    with pytest.warns(SphpipeWarning, match="lacks (spectrum, crs|crs, spectrum)"):
        open_table(locate("wide.nc"), ALL)
    xr.Dataset(coords={"lat": [1, 2], "lon": [3, 4]}).to_netcdf("grid.nc")
    days = ("obs", np.full(90, 2000), {"units": "days since 2000-01-01", "calendar": "360_day"})
    track().assign(time=days).to_netcdf("model.nc")
    Path("cut.nc").write_bytes(Path("model.nc").read_bytes()[:2000])
    for name, message in {"grid": "not a table", "model": "is marked", "cut": "cannot be"}.items():
        with pytest.raises(InputError, match=message):
            open_table(locate(f"{name}.nc"), ALL)


@pytest.mark.parametrize(
    ("options", "needs", "height", "time"),
    [
        ("", (), None, None),
        ("", ("height", "time"), [2000, 3000], ["2024-01-31", "NaT"]),
        ("--height 2 --time 2025-06-30T12:00+02:00", (), [2, 2], ["2025-06-30T10"] * 2),
        ("--height 7 --time 2025.5", ("time",), [5, 6], [2025.5] * 2),
        ("--height -10.5", (), [-10.5] * 2, None),
    ],
)
def test_heights_and_times_reach_the_evaluator(
    run, store, plain, monkeypatch, options, needs, height, time
):
    seen = {}

    def values_of(_, coordinates):
        seen.update(coordinates)
        return np.zeros((1, 2))

    monkeypatch.setattr(steps.FieldValues, "__call__", values_of)
    dependence = Dependence(needs, needs, {}, None, True)
    monkeypatch.setattr(Dependence, "of", lambda _: dependence)
    Path("t.csv").write_text("lat,lon,alt_km,7,date\n1,2,2,5,31.01.2024\n1,2,3,6,\n")
    result = run("eval", store, "t.csv", *options.split())
    assert result.code == 0
    assert ("1 row has an empty" in result.err) == ("NaT" in (time or []))
    for role, meant in {"height": height, "time": time}.items():
        assert (role in seen) == (meant is not None)
        if meant:
            np.testing.assert_array_equal(seen[role], np.array(meant, seen[role].dtype))
