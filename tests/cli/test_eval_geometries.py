import gzip
import io
import json
import re
import sqlite3
import struct
import sys
import warnings
from contextlib import closing
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.tables import crs, geometry_column
from sphpipe.formats.tables.open_table import open_table
from tests.cli import point_files
from tests.cli.point_files import GM, IDS, LAT, LON, RADIUS, TRUTH

stores, evaluate = point_files.stores, point_files.evaluate
FORMS = ["parquet", "arrow.parquet", "gpkg", "geojson"]
Z = np.array([0, 2000, 8820.0])


def frame(system=4326, z=None, **columns):
    points = geopandas.points_from_xy(LON, LAT, z)
    return geopandas.GeoDataFrame({"name": IDS, **columns}, geometry=points, crs=system)


def save(table, form, stem="in"):
    name = f"{stem}.{form}"
    Path(name).unlink(missing_ok=True)
    if form.endswith("parquet"):
        encoding = "geoarrow" if form.startswith("arrow") else "WKB"
        table.to_parquet(name, geometry_encoding=encoding, write_covering_bbox=True)
    else:
        table.to_file(name, layer="wells")
    return name


def load(name):
    return geopandas.read_parquet(name) if name.endswith("parquet") else geopandas.read_file(name)


def sql(name, statement):
    with closing(sqlite3.connect(name)) as database, database:
        return database.execute(statement).fetchall()


@pytest.mark.parametrize("output", ["parquet", "gpkg", "geojson"])
@pytest.mark.parametrize("form", FORMS)
def test_every_format_converts_to_every_other(evaluate, form, output):
    table = frame(4258, count=[1, 2, 3])
    assert evaluate(save(table, form), "-o", f"out.{output}").err == ""
    out = load(f"out.{output}")
    assert (out.crs, list(out.geometry)) == (table.crs, list(table.geometry))
    assert (list(out["name"]), list(out["count"])) == (IDS, [1, 2, 3])
    evaluate.check(out.series)
    if "parquet" not in form + output:
        assert pyogrio.list_layers(f"out.{output}").tolist() == [["wells", "Point"]]


@pytest.mark.parametrize("form", FORMS)
def test_csv_and_workbooks_get_the_coordinates_as_columns(evaluate, form):
    columns = evaluate.columns(save(frame(), form))
    assert [list(map(float, columns[name])) for name in ("latitude", "longitude")] == [LAT, LON]
    evaluate(f"in.{form}", "-o", "out.xlsx", "--name", "first")
    evaluate.check_output("out.xlsx")
    # The geometry comes before columns, unless they are named.
    save(frame(lat=LAT[::-1], lon=LON[::-1]), form)
    columns = evaluate.columns(f"in.{form}")
    assert list(map(float, columns["geometry.y"])) == LAT
    evaluate.check(columns["series"])
    evaluate(f"in.{form}", "--lat", "lat", "--lon", "lon", "-o", "out.gpkg")
    assert list(load("out.gpkg").geometry.y) == LAT
    evaluate.check(load("out.gpkg").series, TRUTH[::-1])


@pytest.mark.parametrize("output", ["geoparquet", "gpkg", "geojson"])
def test_a_plain_table_gains_points(evaluate, output):
    rows = [f"{name},{lat},{lon % 360}" for name, lat, lon in zip(IDS, LAT, LON, strict=True)]
    Path("in.csv").write_text("\n".join(["fid,lat,lon", *rows, "d,,"]), "utf-8")
    evaluate("in.csv", "-o", f"out.{output}")
    out = load(f"out.{output}")
    assert (out.crs.to_epsg(), list(out.fid)) == (4326, [*IDS, "d"])
    assert list(out.geometry) == [*frame().geometry, None]
    evaluate.check(out.series, [*TRUTH, np.nan])
    Path("in.csv").write_text("lat,lon\n")
    evaluate("in.csv", "-o", f"none.{output}")
    assert len(load(f"none.{output}")) == 0
    assert len(evaluate(f"none.{output}", "--name", "b").out.splitlines()) == 1


@pytest.mark.parametrize("output", ["gpkg", "geojson"])
def test_parquet_types_become_attributes(evaluate, output):
    row = {"lat": 1, "lon": 2, "large": 2**62 + 1, "on": date(2020, 1, 2), "at": time(3, 4)}
    row |= {"when": datetime(2020, 1, 2, 3), "price": Decimal("1.5"), "list": [1], "none": None}
    table = pa.Table.from_pylist([row]).append_column("kind", pa.array(["a"]).dictionary_encode())
    pq.write_table(table, "in.parquet")
    evaluate("in.parquet", "-o", f"out.{output}")
    out = evaluate.columns(f"out.{output}", "--name", "b")
    found = [out[name][0] for name in ("large", "on", "price", "none", "kind")]
    assert found == [str(2**62 + 1), "2020-01-02", "1.5", "", "a"]
    assert re.match("2020-01-02.03:00:00", out["when"][0])
    assert (out["at"][0][:5], json.loads(out["list"][0])) == ("03:04", [1])


@pytest.mark.parametrize("form", FORMS)
def test_null_and_empty_geometries_give_empty_values(evaluate, form):
    table = frame()
    table.loc[:1, "geometry"] = [None, shapely.Point()]
    assert "2 rows have an empty" in evaluate(save(table, form), "-o", f"out.{form}").err
    evaluate.check(load(f"out.{form}").series, [np.nan, np.nan, TRUTH[2]])


@pytest.mark.parametrize("form", FORMS)
def test_z_is_the_height_only_if_it_is_known_to_be_ellipsoidal(evaluate, form):
    potential = {"truth": GM / (RADIUS + Z), "field": "potential"}
    evaluate.check_output(save(frame(4979, Z), form), **potential)
    for system in 4326, "EPSG:4326+5773":
        message = evaluate.error(save(frame(system, Z), form), field="potential")
        assert "pass --height geometry.z" in message
        evaluate.check_output(f"in.{form}", "--height", "geometry.z", **potential)
        # Nor does a conversion make it ellipsoidal.
        for output in "out.geojson", "out.gpkg":
            evaluate(f"in.{form}", "-o", output, "--overwrite")
            assert "--height geometry.z" in evaluate.error(output, field="potential")
            assert list(load(output).geometry.z) == list(Z)
    evaluate.check_output(save(frame(h=Z), form), **potential)


@pytest.mark.parametrize("system", [3857, 4807])
@pytest.mark.parametrize("form", FORMS)
def test_another_reference_system_is_not_taken_for_degrees(evaluate, form, system):
    table = frame(north=LAT, east=LON).set_crs(system, allow_override=True)
    message = evaluate.error(save(table, form), "--lat", "geometry.y", "--lon", "geometry.x")
    assert table.crs.name in message
    assert "Leave out --lat and --lon" in message
    evaluate(f"in.{form}", "--lat", "north", "--lon", "east", "-o", f"out.{form}")
    assert load(f"out.{form}").crs == table.crs
    evaluate.check(load(f"out.{form}").series)


@pytest.mark.parametrize("form", FORMS)
def test_a_projected_file_is_read_in_its_own_system(evaluate, form):
    evaluate(save(frame().to_crs(3857), form), "-o", f"out.{form}")
    assert load(f"out.{form}").crs == 3857
    evaluate.check(load(f"out.{form}").series)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("form", FORMS[:3])
def test_points_without_a_reference_system_must_be_named(evaluate, form):
    options = re.search(r"pass (--lat .*)\.$", evaluate.error(save(frame(None), form)))[1]
    evaluate.check_output(f"in.{form}", *options.split())


@pytest.mark.parametrize("form", FORMS)
def test_other_geometries_are_refused_with_cures_that_work(evaluate, form):
    table = frame(north=LAT, east=LON)
    table.geometry = [point.buffer(0.125, cap_style="square") for point in table.geometry]
    assert re.search("not points.*Polygon.*representative_point", evaluate.error(save(table, form)))
    named = [f"in.{form}", "--lat", "north", "--lon", "east"]
    outputs = ["parquet"] if form.startswith("arrow") else ["parquet", "gpkg", "geojson"]
    for output in outputs:
        evaluate(*named, "-o", f"out.{output}")
        assert list(load(f"out.{output}").geometry) == list(table.geometry)
        evaluate.check(load(f"out.{output}").series)
    if not form.startswith("arrow"):
        text = evaluate.columns(*named)["geom" if form == "gpkg" else "geometry"]
        assert list(shapely.from_wkt(text)) == list(table.geometry)
    evaluate.check_output(save(table.set_geometry(table.representative_point()), form))


@pytest.mark.parametrize(
    ("form", "place"), [("parquet", "row 3"), ("gpkg", "fid 3"), ("geojson", "feature 3")]
)
def test_a_line_among_points_is_placed_and_leaves_no_output(evaluate, form, place):
    table = frame()
    table.loc[2, "geometry"] = shapely.LineString([(0, 0), (1, 1)])
    message = evaluate.error(save(table, form), "-o", f"out.{form}")
    assert f"{place}: the geometry is a LineString" in message
    assert [path.name for path in Path().iterdir()] == [f"in.{form}"]


@pytest.mark.parametrize("flavor", ["iso", "extended"])
@pytest.mark.parametrize("order", [0, 1])
def test_every_spelling_of_a_point_in_wkb_is_read(flavor, order):
    kinds = ["POINT (1 2)", "POINT Z (1 2 3)", "POINT M (1 2 4)", "POINT ZM (1 2 3 4)"]
    shapes = shapely.from_wkt(["POINT (9 9)", *kinds, "POINT EMPTY", "MULTIPOINT EMPTY", None])
    options = {"flavor": flavor, "byte_order": order, "include_srid": flavor == "extended"}
    cells = pa.array(shapely.to_wkb(shapely.set_srid(shapes, 4326), **options), pa.large_binary())
    gap = np.nan
    expected = [[1, 2, gap, gap], [1, 2, 3, gap], [1, 2, gap, 4], [1, 2, 3, 4], *[[gap] * 4] * 3]
    np.testing.assert_array_equal(geometry_column.read_points(cells[1:], str).T, expected)
    with pytest.raises(InputError, match="damaged"):
        geometry_column.read_points(pa.array([struct.pack("<BId", 1, 1, 1.0)]), str)


@pytest.mark.parametrize(
    ("system", "degrees", "height"),
    [
        ("OGC:CRS84", True, False),
        ("EPSG:4937", True, True),
        ("EPSG:4269+5703", True, False),
        ("+proj=longlat +ellps=bessel +towgs84=1,2,3", True, False),
        (pyproj.CRS(4326).to_wkt("WKT1_ESRI"), True, False),
        ("EPSG:4978", False, False),
        ("EPSG:4805", False, False),
        ("+proj=longlat +ellps=GRS80 +axis=wnu", False, False),
        ("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +R=6371000", False, False),
    ],
)
def test_what_a_reference_system_says(system, degrees, height):
    parsed = crs.parsed(system, "file")
    assert (crs.is_in_degrees(parsed), crs.has_ellipsoidal_height(parsed)) == (degrees, height)


@pytest.mark.parametrize("plan", ["local", "shuffle"])
@pytest.mark.parametrize("form", FORMS[:2])
def test_a_dataset_stays_geoparquet(evaluate, form, plan):
    Path("in").mkdir()
    save(frame()[:1], form, "in/a")
    save(frame()[1:], form, "in/b")
    pq.write_table(pq.read_table(f"in/b.{form}")[:0], f"in/c.{form}")
    for output in "out/", "one.geoparquet":
        evaluate("in", "-o", output, "--plan", plan)
        out = geopandas.read_parquet(output)
        assert (out.crs.to_epsg(), list(out.geometry)) == (4326, list(frame().geometry))
        evaluate.check(out.series)
    geo = json.loads(pq.read_schema("one.geoparquet").metadata[b"geo"])
    assert "bbox" not in geo["columns"]["geometry"]


def test_workers_read_geometries(evaluate, client):
    evaluate(save(frame(), "parquet"), "-o", "out/", "--scheduler", client.scheduler.address)
    evaluate.check(geopandas.read_parquet("out").series)


def test_one_parquet_file_keeps_its_metadata(evaluate):
    evaluate(save(frame(), "parquet"), "-o", "out.parquet")
    assert pq.read_schema("out.parquet").metadata == pq.read_schema("in.parquet").metadata


def test_parquets_own_geometry_type_is_understood(evaluate):
    class Marked(pa.ExtensionType):
        def __init__(self, system):
            self.system = system
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return json.dumps({"crs": self.system}).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, stored):
            return cls(json.loads(stored)["crs"])

    def write(system):
        cells = Marked(system).wrap_array(pa.array(frame().geometry.to_wkb(), pa.binary()))
        pq.write_table(pa.table({"shape": cells}), "in.parquet", store_schema=False)
        return "in.parquet"

    evaluate(write("OGC:CRS84"), "-o", "out.parquet")
    evaluate.check(load("out.parquet").series)
    for system in "EPSG:3857", pyproj.CRS(3857).to_json_dict():
        assert "Pseudo-Mercator" in evaluate.error(write(system), "--lat", "geometry.y")


@pytest.mark.parametrize("form", ["parquet", "gpkg", "geojson"])
def test_a_pattern_joins_files_in_one_reference_system(evaluate, form):
    save(frame()[:1], form, "a1")
    save(frame()[1:], form, "a2")
    warning = evaluate(f"a*.{form}", "-o", f"out.{form}").err
    assert ("only the layer 'wells'" in warning) == (form == "gpkg")
    evaluate.check(load(f"out.{form}").series)
    save(frame(4267), form, "a3")
    assert "reference system. Evaluate the files one by one" in evaluate.error(f"a*.{form}")


def test_a_geopackage_keeps_its_other_layers_ids_and_index(evaluate):
    save(frame(fid=[7, 20, 5000]), "gpkg")
    frame().set_geometry(frame().geometry.map(lambda x: x.buffer(1))).to_file("in.gpkg", layer="a")
    sql("in.gpkg", "CREATE TABLE styles AS SELECT 'red' AS colour")
    assert evaluate("in.gpkg", "-o", "out.gpkg").err == ""
    others = "SELECT name, sql FROM sqlite_master WHERE name != 'wells' ORDER BY name"
    for query in others, "SELECT fid, geom, name FROM wells", "SELECT * FROM a, styles":
        assert sql("out.gpkg", query) == sql("in.gpkg", query)
    found = geopandas.read_file("out.gpkg", layer="wells", bbox=(16, 48, 17, 49))
    evaluate.check(found.series, TRUTH[:1])
    assert "--name" in evaluate.error("in.gpkg", "-o", "b.gpkg", "--name", "NAME")
    evaluate("in.gpkg", "-o", "out.geojson")
    assert [x["id"] for x in json.loads(Path("out.geojson").read_bytes())["features"]] == [
        7,
        20,
        5000,
    ]
    frame()[:1].to_file("in.gpkg", layer="more")
    assert "Choose with --sheet from 'wells', 'more'" in evaluate.error("in.gpkg")
    evaluate.check_output("in.gpkg", "--sheet", "more", truth=TRUTH[:1])


@pytest.mark.filterwarnings("ignore:Non-conformant content")
def test_a_geopackages_times_keep_their_offsets(evaluate):
    save(frame(time=[datetime(2020, 1, 1, tzinfo=UTC)] * 3), "gpkg")
    for (name,) in sql("in.gpkg", "SELECT name FROM sqlite_master WHERE type = 'trigger'"):
        sql("in.gpkg", f'DROP TRIGGER "{name}"')
    sql("in.gpkg", "UPDATE wells SET time = '2020-01-01T05:30:00.000+02:00' WHERE fid = 1")
    table = open_table(locate("in.gpkg"), {"lat": None, "lon": None})
    times = next(table.including(CoordinateRequest({"time": None})).blocks())().coordinates()[
        "time"
    ]
    assert times[0] == np.datetime64("2020-01-01T03:30")


def features():
    properties = [{"when": "2020-01-01T05:30+02:00", "tags": {"a": [1]}, "n": 1}, None, {"n": "x"}]
    return [
        {
            "type": "Feature",
            "id": name,
            "properties": each,
            "geometry": {"type": "Point", "coordinates": [lon, lat, z]},
            "style": "dot",
        }
        for name, each, lat, lon, z in zip([4, "b", 6], properties, LAT, LON, Z, strict=True)
    ]


def test_geojson_keeps_every_member_and_needs_no_library(evaluate, monkeypatch):
    for library in "pyogrio", "pyproj", "shapely":
        monkeypatch.setitem(sys.modules, library, None)
    collection = {"type": "FeatureCollection", "features": features(), "licence": "CC0"}
    Path("in.json").write_text(json.dumps(collection, indent=1), "utf-8-sig")
    evaluate("in.json", "-o", "out.geojson", field="potential")
    out = json.loads(Path("out.geojson").read_bytes())
    values = [feature["properties"].pop("potential") for feature in out["features"]]
    evaluate.check(values, GM / (RADIUS + Z), "potential")
    collection["features"][1]["properties"] = {}
    assert out == collection
    columns = evaluate.columns("in.json")
    assert (columns["id"], columns["tags"][0]) == (["4", "b", "6"], '{"a": [1]}')
    assert re.search('pip install .*"pyogrio', evaluate.error("in.json", "-o", "out.gpkg"))


def test_features_may_follow_each_other_and_other_json_is_explained(evaluate):
    Path("lines").write_text("".join(f"{json.dumps(each)}\n" for each in features()))
    evaluate.check_output("lines")
    Path("cut").write_text(json.dumps(features()[0])[:-9])
    assert "cut, line 1, column" in evaluate.error("cut")
    Path("other").write_text('{"lat": 1, "lon": 2}')
    assert "not a GeoJSON Feature" in evaluate.error("other")
    Path("old").write_text(json.dumps(features()[0] | {"id": "é"}, ensure_ascii=False), "cp1252")
    assert "--encoding cp1252" in evaluate.error("old")
    assert evaluate.columns("old", "--encoding", "cp1252")["id"] == ["é"]
    Path("titled").write_text(f'{{"ship": "A"}}\nlat,lon\n{LAT[0]},{LON[0]}\n')
    evaluate.check([evaluate("titled").out.rpartition(",")[2]], TRUTH[:1])


@pytest.mark.parametrize("form", ["gpkg", "geojson"])
def test_pipes_archives_and_urls_are_read_and_urls_written(evaluate, monkeypatch, form):
    content = Path(save(frame(), form)).read_bytes()
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    locate("memory://features/in").write(gzip.compress(content))
    for points in "-", "memory://features/in":
        assert evaluate(points, "-o", f"memory://features/out.{form}", "--overwrite").err == ""
        Path(f"out.{form}").write_bytes(locate(f"memory://features/out.{form}").read())
        evaluate.check(load(f"out.{form}").series)
    Path("cut").write_bytes(content[: len(content) // 2])
    assert "cut short" in evaluate.error("cut")


@pytest.mark.parametrize("kind", ["Point", "Unknown"])
def test_m_is_never_taken_for_z_nor_lost_in_silence(evaluate, kind):
    shapes = shapely.from_wkt(["POINT M (1 2 4)", "POINT ZM (1 2 3 4)"])
    table = pa.table({"geom": pa.array(shapely.to_wkb(shapes, flavor="iso"))})
    with warnings.catch_warnings(action="ignore"):
        pyogrio.write_arrow(
            table, "in.gpkg", geometry_name="geom", geometry_type=kind, crs="EPSG:4979"
        )
    for output in "out.csv", "out.geojson":
        assert "lacks the geometries' M" in evaluate("in.gpkg", "-o", output).err
    written = json.loads(Path("out.geojson").read_bytes())["features"]
    assert [each["geometry"]["coordinates"] for each in written] == [[1, 2], [1, 2, 3]]
    evaluate("in.gpkg", "-o", "out.gpkg")
    assert sql("out.gpkg", "SELECT geom FROM 'in'") == sql("in.gpkg", "SELECT geom FROM 'in'")


def test_what_one_format_cannot_hold_goes_into_the_one_that_is_offered(evaluate):
    table = frame("+proj=longlat +a=6000000 +rf=200")
    assert ".gpkg or .parquet" in evaluate.error(save(table, "parquet"), "-o", "out.geojson")
    for output in "out.gpkg", "out.parquet":
        evaluate("in.parquet", "-o", output)
        assert load(output).crs.ellipsoid.semi_major_metre == 6e6
    pq.write_table(pa.table({"lat": LAT, "lon": LON, "span": [timedelta(1)] * 3}), "in.parquet")
    assert "-o values.geoparquet" in evaluate.error("in.parquet", "-o", "values.gpkg")
    evaluate("in.parquet", "-o", "values.geoparquet")
    evaluate.check(load("values.geoparquet").series)


def test_a_view_gives_a_new_layer_and_a_warning(evaluate):
    save(frame(), "gpkg")
    sql("in.gpkg", "CREATE VIEW some AS SELECT fid, geom FROM wells WHERE fid > 1")
    sql("in.gpkg", "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('some', 'features')")
    sql("in.gpkg", "INSERT INTO gpkg_geometry_columns VALUES ('some', 'geom', 'POINT', 4326, 0, 0)")
    assert "only the layer 'some'" in evaluate("in.gpkg", "--sheet", "some", "-o", "out.gpkg").err
    evaluate.check(load("out.gpkg").series, TRUTH[1:])
