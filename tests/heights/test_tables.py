"""Heights of tables. N comes from a direct sum, and positions from pyproj."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import dask.dataframe as dd
import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pyproj
import pytest
import xarray as xr
from openpyxl.worksheet.table import Table

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning, convert_heights
from sphpipe.heights.height_column import name_for
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)
LAT, LON, H = np.array([[47.5, 48, 50.25], [7, 9.5, 11], [10, 500, 2500]])
N, IDS = direct_sum(C, S, LAT, LON), ["007", "=1", "x y"]
X, Y = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(LON, LAT)
DOWN, UP = ("--to", "orthometric"), ("--to", "ellipsoidal")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("geoid") / "geoid.zarr"
    sphpipe.build(sphpipe.Model.from_arrays(C, S, units="m"), path, region=(0, 20, 40, 60))
    return path


@pytest.fixture(scope="module")
def check(store):
    bound = sphpipe.open_field(store).error_bound

    def check(heights, expected=H - N, metres=1.0):
        assert np.abs(np.asarray(heights, float) - expected).max() * metres <= bound

    return check


@pytest.fixture
def convert(run, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def convert(source, target, *options, code=0):
        done = run("heights", store, source, "-o", target, *(options or DOWN))
        assert done.code == code, done.err
        assert Path(target).exists() == (code == 0)
        return done.err

    return convert


def table(**heights):
    return pd.DataFrame({"id": IDS, "lat": LAT, **heights, "lon": LON})


def features(crs, z=None, **columns):
    axes = (LON, LAT) if pyproj.CRS(crs).is_geographic else (X, Y)
    points = geopandas.points_from_xy(*axes, z)
    return geopandas.GeoDataFrame({"name": IDS, **columns}, geometry=points, crs=crs)


@pytest.mark.parametrize(
    ("name", "to", "renamed"),
    [
        ("h", "orthometric", "h_orthometric"),
        ("h_ellipsoidal", "orthometric", "h_orthometric"),
        ("Ellipsoidal height (m)", "orthometric", "Orthometric height (m)"),
        ("Height (ft)", "ellipsoidal", "Height_ellipsoidal (ft)"),
        ("hMSL", "ellipsoidal", "h_ellipsoidal"),
        ("HAE", "orthometric", "height_orthometric"),
        ("elev_NAVD88_ft", "ellipsoidal", "elev_ellipsoidal_ft"),
        ("well_height", "orthometric", "well_height_orthometric"),
    ],
)
def test_a_new_name_states_the_kind(name, to, renamed):
    assert name_for(name, to) == renamed


def test_a_data_frame_goes_there_and_back_once(store, check):
    given = table(height=H).set_axis([5, 5, 1])
    there = convert_heights(store, given, to="orthometric")
    check(there.height)
    assert (given.attrs, list(given.height)) == ({}, list(H))
    assert there.drop(columns="height").equals(given.drop(columns="height"))
    with pytest.raises(SphpipeError, match="orthometric already"):
        convert_heights(store, there, to="orthometric")
    check(convert_heights(store, there, to="orthometric", force=True).height, H - 2 * N, 0.5)
    assert np.abs(convert_heights(store, there, to="ellipsoidal").height - H).max() < 1e-12


@pytest.mark.parametrize(
    ("name", "options", "metres"),
    [
        ("h_ft", {}, 0.3048),
        ("h (US survey ft)", {}, 1200 / 3937),
        ("h_km", {}, 1000),
        ("h", {"height_unit": "ft"}, 0.3048),
    ],
)
def test_heights_keep_their_unit(store, check, name, options, metres):
    out = convert_heights(store, table(**{name: H}), to="orthometric", **options)
    check(out[name], H - N / metres, metres)


def test_converted_heights_are_not_taken_for_ellipsoidal_ones(store):
    mass = sphpipe.Model.from_arrays([[1]], [[0]], kind="gravity", gm=4e14, radius=6e6)
    field = sphpipe.build(mass, quantity="potential", heights=(0, 9000), ellipsoid="sphere")
    with pytest.raises(SphpipeError, match="measured from the geoid"):
        field.assign(convert_heights(store, table(height=H), to="orthometric"))


def test_each_row_keeps_its_own_unit(store, check):
    out = convert_heights(store, table(h=H, unit=["m", "ft", "m"]), to="orthometric")
    check(out.h, H - N / [1, 0.3048, 1], 0.3048)


def test_dask_is_lazy_and_states_the_kind_in_the_name(store, check):
    given = pd.DataFrame({"x": X, "y": Y, "z": H.astype(int), "id": IDS})
    out = convert_heights(store, dd.from_pandas(given, 2), to="orthometric", crs=32632)
    assert out.dtypes["z_orthometric"] == "float64"
    check(out.compute().z_orthometric)
    with pytest.raises(SphpipeError, match="orthometric already"):
        convert_heights(store, out, to="orthometric", crs=32632)
    far = dd.from_pandas(table(h=H).assign(lat=0.0), 1)
    far = convert_heights(store, far, to="orthometric")
    with pytest.raises(SphpipeError, match="3 of 3 rows"):
        far.compute()


def test_a_geodataframe_gets_a_new_z_and_system(store, check):
    given = features(32632, H)
    out = convert_heights(store, given, to="orthometric")
    check(out.geometry.z)
    assert (list(out.geometry.x), list(given.geometry.z), given.crs) == (list(X), list(H), 32632)
    assert (out.crs.is_compound, list(out)) == (True, list(given))
    column = convert_heights(store, features(32632, h_ell=H), to="orthometric")
    check(column.h_orthometric)
    assert column.crs == 32632
    with pytest.raises(SphpipeError, match="ellipsoidal already"):
        convert_heights(store, features(4979, H), to="ellipsoidal")


def test_no_height_is_left_unshifted_in_silence(store, check):
    given = table(h=H).assign(lat=[LAT[0], 0, np.nan])
    with pytest.raises(SphpipeError, match=r"2 of 3 rows, such as row 1, at .*latitude 0"):
        convert_heights(store, given, to="orthometric")
    for outside, rest in ("keep", H[1:]), ("nan", [np.nan] * 2):
        with pytest.warns(SphpipeWarning, match="2 of 3 rows"):
            out = convert_heights(store, given, to="orthometric", outside=outside)
        check(out.h[:1], (H - N)[:1])
        np.testing.assert_array_equal(out.h[1:], rest)
    with pytest.warns(SphpipeWarning, match="-9999 was shifted"):
        convert_heights(store, table(h=[1, -9999, 2]), to="orthometric")


@pytest.mark.parametrize(
    ("columns", "cure"),
    [
        ({}, "Name it with height="),
        ({"h": H, "z": H}, "Choose one"),
        ({"h_ell": H, "h_orthometric": H}, "Rename or drop"),
        ({"alt_msl": H}, "force=True"),
        ({"h": ["1", "high", "2"]}, "row 1: height 'high'"),
    ],
)
def test_a_doubt_about_the_column_stops(store, columns, cure):
    with pytest.raises(SphpipeError, match=cure):
        convert_heights(store, table(**columns), to="orthometric")


def test_text_keeps_every_other_byte(convert, check, monkeypatch):
    monkeypatch.setattr("sphpipe.formats.tables.csv.BLOCK_BYTES", 30)
    text = 'Höhen h\r\nid;lat;"h";lon\r\n007;47,5;{};7\r\n# note\r\n'
    text += '"a;b";48;{};9,5\r\n;1;;2\r\nc;50,25;{};11\r\n'
    Path("in.csv").write_bytes(text.format(*H.astype(int)).encode("cp1252"))
    summary = convert("in.csv", "out.csv.gz")
    assert f"Shifted 3 heights: smallest {-N.max():+.4f} m" in summary
    out = gzip.decompress(Path("out.csv.gz").read_bytes()).decode("cp1252")
    cells = [out.splitlines()[row].split(";")[-2] for row in (2, 4, 6)]
    assert out == text.format(*cells).replace('"h"', '"h_orthometric"')
    check([cell.replace(",", ".") for cell in cells])
    assert "orthometric already" in convert("out.csv.gz", "twice.csv", code=1)


def test_text_without_a_header_is_read_by_numbers(convert, check):
    np.savetxt("in.xyz", np.c_[X, Y, H])
    options = "--crs", "EPSG:32632", "--x", 1, "--y", 2, "--height", 3
    assert "have no name" in convert("in.xyz", "out.xyz", *DOWN, *options)
    check(np.loadtxt("out.xyz")[:, 2])


def test_parquet_records_the_kind_for_pandas_and_for_eval(convert, check):
    table(height=H.astype(int)).set_index("id").to_parquet("in.parquet")
    convert("in.parquet", "out.parquet")
    out = pd.read_parquet("out.parquet")
    check(out.height)
    assert (list(out.index), out.attrs["HEIGHT_TYPE"]) == (IDS, "orthometric")
    assert b"geoid" in pq.read_schema("out.parquet").field("height").metadata[b"long_name"]
    assert "orthometric already" in convert("out.parquet", "twice.parquet", code=1)


@pytest.mark.parametrize("name", ["in.nc", "in.zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_variables_become_parquet(convert, check, name):
    given = xr.Dataset({"lat": ("n", LAT), "lon": ("n", LON), "alt": ("n", H, {"units": "ft"})})
    (given.to_netcdf if name.endswith("nc") else given.to_zarr)(name)
    convert(name, "out.parquet")
    check(pd.read_parquet("out.parquet").alt, H - N / 0.3048, 0.3048)


@pytest.mark.parametrize("target", ["csv", "csv.gz", "xlsx", "geoparquet", "gpkg", "geojson"])
@pytest.mark.parametrize("source", ["csv", "nc", "parquet"])
def test_any_table_becomes_any_format_that_eval_writes(convert, check, source, target):
    given = table(h=H)
    if source == "csv":
        given.to_csv("in.csv", sep=";", decimal=",", index=False)
    else:
        (given.to_xarray().to_netcdf if source == "nc" else given.to_parquet)(f"in.{source}")
    convert(f"in.{source}", name := f"out.{target}")
    if target == "xlsx":
        out = pd.read_excel(name, dtype=object, engine="openpyxl")
        assert set(map(type, out.h_orthometric)) == {float}
    elif "csv" in target:
        out = pd.read_csv(name, **({"sep": ";", "decimal": ","} if source == "csv" else {}))
    else:
        out = load(name)
        assert list(out.geometry.x) == list(LON)
    check(out["h" if target == "geoparquet" else "h_orthometric"])
    assert "orthometric already" in convert(name, "twice.parquet", code=1)


@pytest.mark.parametrize(("source", "target"), [("gpkg", "geojson"), ("geojson", "gpkg")])
def test_z_keeps_its_new_kind_in_another_format(convert, check, source, target):
    save(features(32632, H), f"in.{source}")
    convert(f"in.{source}", f"out.{target}")
    check(load(f"out.{target}").geometry.z)
    assert "orthometric already" in convert(f"out.{target}", "twice.parquet", code=1)
    assert "cannot say that its heights" in convert(f"in.{source}", "out.csv")
    check(pd.read_csv("out.csv")["geometry.z"])


def test_a_unit_that_the_output_cannot_state_is_reported(convert):
    given = xr.Dataset({"lat": ("n", LAT), "lon": ("n", LON), "alt": ("n", H, {"units": "ft"})})
    given.to_netcdf("in.nc")
    assert "does not state the heights' unit, foot" in convert("in.nc", "out.csv")


def test_netcdf_output_is_refused_with_the_cure_for_a_grid(convert):
    xr.DataArray(np.ones((3, 3)), {"lat": LAT, "lon": LON}, name="z").to_netcdf("grid.nc")
    assert "End it in .tif if grid.nc is a grid" in convert("grid.nc", "out.nc", code=1)


def test_a_workbook_keeps_its_sheets_styles_and_tables(convert, check):
    book = openpyxl.Workbook()
    for row in [["id", "lat", "h", "lon"], *zip("abc", LAT, H, LON, strict=True)]:
        book.active.append(row)
    book.active["C2"].number_format = "0.00"
    book.active.add_table(Table(displayName="Points", ref="A1:D4"))
    book.create_sheet("Notes")["A1"] = "007"
    book.save("in.xlsx")
    convert("in.xlsx", "out.xlsx")
    out = openpyxl.load_workbook("out.xlsx")
    name, *heights = (cell.value for cell in out.active["C"])
    check(heights)
    assert name == out.active.tables["Points"].column_names[2] == "h_orthometric"
    assert (out.active["C2"].number_format, out["Notes"]["A1"].value) == ("0.00", "007")


def save(given, name):
    if name.endswith("parquet"):
        given.to_parquet(name, geometry_encoding="geoarrow" if "arrow" in name else "WKB")
    else:
        given.assign(other=1).to_file(name, layer="wells")


def load(name):
    return (geopandas.read_parquet if name.endswith("parquet") else geopandas.read_file)(name)


@pytest.mark.parametrize("crs", [4979, 32632])
@pytest.mark.parametrize("form", ["parquet", "arrow.parquet", "gpkg", "geojson"])
def test_z_goes_there_and_back_once(convert, check, form, crs):
    given = features(crs, H)
    given.loc[3] = ["none", None]
    save(given.set_crs(crs, allow_override=True), f"in.{form}")
    convert(f"in.{form}", f"out.{form}")
    out, given = load(f"out.{form}"), load(f"in.{form}")
    check(out.geometry.z[:3])
    assert out.geometry.x.equals(given.geometry.x)
    assert out.crs.is_compound or form == "geojson"
    assert out["name"].equals(given["name"])
    assert "orthometric already" in convert(f"out.{form}", f"twice.{form}", code=1)
    convert(f"out.{form}", f"back.{form}", *UP)
    assert np.abs(load(f"back.{form}").geometry.z[:3] - H).max() < 1e-12
    assert "ellipsoidal already" in convert(f"back.{form}", f"twice.{form}", *UP, code=1)


@pytest.mark.parametrize("kind", [float, int])
@pytest.mark.parametrize("form", ["gpkg", "geojson"])
def test_an_attribute_is_converted_and_renamed(convert, check, form, kind):
    features(32632, h=H.astype(kind)).to_file(f"in.{form}", layer="wells")
    if form == "gpkg":
        features(4326).to_file("in.gpkg", layer="other")
    convert(f"in.{form}", f"out.{form}", *DOWN, *("--sheet", "wells") * (form == "gpkg"))
    out = geopandas.read_file(f"out.{form}", layer="wells")
    check(out.h_orthometric)
    assert (list(out), out.crs) == (["name", "h_orthometric", "geometry"], 32632)
    if form == "gpkg":
        with closing(sqlite3.connect("out.gpkg")) as database:
            assert database.execute("SELECT COUNT(*) FROM other").fetchone() == (3,)
    else:
        assert json.loads(Path("out.geojson").read_text())["HEIGHT_TYPE"] == "orthometric"


@pytest.mark.parametrize("form", ["csv", "parquet", "xlsx", "gpkg", "geojson"])
def test_a_point_outside_leaves_no_output(convert, form):
    given = table(h=H).assign(lat=[47, 48, 0])
    if form in ("gpkg", "geojson"):
        geopandas.GeoSeries.from_xy(LON, given.lat, H, crs=4979).to_file(f"in.{form}")
    else:
        getattr(given, f"to_{form.replace('xlsx', 'excel')}")(f"in.{form}")
    assert "1 of 3 rows, such as" in convert(f"in.{form}", f"out.{form}", code=1)


def test_a_folder_keeps_its_partitions_and_resumes(convert, check):
    table(h=H, year=[1, 1, 2]).to_parquet("survey", partition_cols=["year"])
    Path("survey/README.txt").write_text("Notes")
    first = convert("survey", "out/")
    check(pd.read_parquet("out").h)
    next(Path("out/year=2").iterdir()).unlink()
    again = convert("survey", "out/")
    assert again == f"1 of 2 files were done before.\n{first}"
    check(pd.read_parquet("out").h)


def test_egm96_agrees_with_proj(data):
    grid = data / "geoid/egm96_15.gtx"
    rng = np.random.default_rng(0)
    x, y, h = rng.uniform([3e5, 1e6, 0], [7e5, 8e6, 3000], (1000, 3)).T
    shift = pyproj.Transformer.from_pipeline(
        "+proj=pipeline +step +inv +proj=utm +zone=32 +ellps=WGS84 "
        f"+step +proj=vgridshift +grids={grid}"
    )
    given = pd.DataFrame({"x": x, "y": y, "h": h})
    out = convert_heights(grid, given, to="orthometric", crs=32632, method="linear")
    assert np.abs(out.h - shift.transform(x, y, h)[2]).max() < 1e-5
