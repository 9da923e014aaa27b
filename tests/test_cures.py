"""Each message about grids, fields, stores and commands that offers a cure: do as it says."""

import re
import shlex
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from sphpipe import Model, SphpipeError, SphpipeWarning, build, open_field

LAT, LON = np.array([11.3, -7.9, 2.2]), np.array([61.7, 48.1, 70.4])
AT = {"lat": LAT, "lon": LON}


def truth(lat, lon):
    """Of degree 2, and at most 3 in size."""
    lat, lon = np.radians(lat), np.radians(lon)
    return 2 + np.sin(lat) * np.cos(lat) * np.cos(lon) + 0.5 * np.cos(lat) ** 2 * np.sin(2 * lon)


def grid(lat, lon):
    lat, lon = np.asarray(lat, float), np.asarray(lon, float)
    return xr.DataArray(truth(lat[:, None], lon), {"lat": lat, "lon": lon}, name="f")


ROWS, COLUMNS = np.linspace(-90, 90, 19), np.arange(0, 360, 10.0)
WANTED = truth(LAT, LON)
GLOBAL = grid(ROWS, COLUMNS)
PATCH = grid(np.arange(-60, 61, 3), np.arange(0, 121, 3))
SMALL_PATCH = grid(np.arange(-30, 31, 5), np.arange(30, 91, 5))
UNEVEN = grid(ROWS + np.sin(np.arange(19) * np.pi / 3), COLUMNS)
ODD_COLUMNS = grid(ROWS, np.arange(37) * 360 / 37)
PAIR = xr.Dataset({"f": GLOBAL, "g": -GLOBAL})
LIST = GLOBAL.stack(point=("lat", "lon")).reset_index("point")
GAPPY = GLOBAL.where((GLOBAL.lat != 80) | (GLOBAL.lon != 200))
DAYS = np.array(["2020-01-01", "2020-01-03"], "datetime64[ns]")
SERIES = xr.concat([GLOBAL, 3 * GLOBAL], "time").assign_coords(time=DAYS)
LEVELS = xr.concat([GLOBAL, 3 * GLOBAL], "level").assign_coords(level=[500, 850])
BOX = (40, 80, -10, 20)
LOW_PASS = {"method": "spherical-needlet"}
GM, RADIUS = 3.986004415e14, 6378136.3


def message(call, *arguments, **options):
    """The text of the error, or of the first warning, which the tests' settings make one."""
    with pytest.raises((SphpipeError, SphpipeWarning)) as caught:
        call(*arguments, **options)
    return str(caught.value)


def check(field, wanted=WANTED, **more):
    assert np.abs(field.evaluate(**AT, **more) - wanted).max() <= field.error_bound < 3e-3


def short(value):
    return value[:30] if isinstance(value, str) else ""


pytestmark = pytest.mark.filterwarnings("error::sphpipe.SphpipeWarning")


@pytest.mark.parametrize(
    ("source", "options", "cure", "cured"),
    [
        (GLOBAL, {"eps": 0.1}, "from 0.001 to 1e-12", {"eps": 1e-3}),
        (GLOBAL, {"eps": 1e-13}, "from 0.001 to 1e-12", {"eps": 1e-12}),
        (GLOBAL, {"eps": 1e-5, "tolerance": 1e-4}, "Give only one", {"tolerance": 1e-4}),
        (GLOBAL, {"kernel": "cubic"}, "lagrange", {"kernel": "lagrange"}),
        (GLOBAL, {"kernel": "nufft", "compact": True}, "Drop one of the two", {"kernel": "nufft"}),
        (GLOBAL, {"kernel": "nufft", "compact": True}, "Drop one of the two", {"compact": True}),
        (GLOBAL, {"oversampling": 9}, "to 8 (a short sum)", {"oversampling": 8}),
        (GLOBAL, {"region": (40, 80, 20, -10)}, "south below north", {"region": BOX}),
        (GLOBAL, {"quantity": "series"}, "Drop it", {}),
        (GLOBAL, {"heights": (0, 1)}, "Drop it", {}),
        (GLOBAL, {"degree": 1}, "Leave out the degree", {}),
        (GLOBAL, {"method": "spline"}, "quasi", {"method": "quasi"}),
        (GLOBAL, {"method": "circular"}, "Drop method", {}),
        (GLOBAL, {"method": "matrix-free"}, "Leave out the method", {}),
        (GLOBAL, LOW_PASS, "degree= or --degree", LOW_PASS | {"degree": 2}),
        (GLOBAL, LOW_PASS | {"degree": 40}, "Choose a lower one", LOW_PASS | {"degree": 17}),
        (GLOBAL, LOW_PASS | {"degree": 40}, "drop the method", {"degree": 40}),
        (LIST, {"method": "circular", "degree": 2}, "Drop degree", {"method": "circular"}),
        (ODD_COLUMNS, {"method": "matrix-free", "degree": 2}, "Drop it", {"method": "matrix-free"}),
        (PAIR, {}, "variable= one of ['f', 'g']", {"variable": "f"}),
        (PATCH, {"degree": 2, "kernel": "nufft"}, "Drop kernel", {"degree": 2}),
        (SMALL_PATCH, {"degree": 2, "eps": 1e-10}, "a looser eps", {"degree": 2, "eps": 1e-3}),
        (UNEVEN, {"degree": 2}, 'method="quasi"', {"method": "quasi"}),
        (UNEVEN, {"method": "quasi", "degree": 40}, "Leave out the degree", {"method": "quasi"}),
        (UNEVEN, {"method": "quasi", "degree": 1}, "Give a higher degree", {"method": "quasi"}),
    ],
    ids=short,
)
def test_other_options_cure_a_build(source, options, cure, cured):
    assert cure in message(build, source, **options)
    check(build(source, **cured))


@pytest.mark.parametrize(
    ("source", "options", "cure", "mend", "cured"),
    [
        (
            GLOBAL.roll(lat=3, roll_coords=True),
            {"degree": 2},
            "sortby",
            lambda x: x.sortby("lat"),
            {},
        ),
        (
            GLOBAL.assign_coords(lat=90 - ROWS),
            {},
            "assign 90 minus them",
            lambda x: x.assign_coords(lat=90 - x.lat),
            {},
        ),
        (
            GLOBAL.rename(lat="lon", lon="lat"),
            {},
            "swap the names",
            lambda x: x.rename(lat="lon", lon="lat"),
            {},
        ),
        (grid(ROWS, range(0, 400, 10)), {"degree": 2}, "Drop the columns", lambda x: x[:, :36], {}),
        (GAPPY, {"degree": 2}, "Fill the gaps", lambda x: x.fillna(GLOBAL), {}),
        (PATCH, LOW_PASS | {"degree": 2}, "with region=", lambda _: GLOBAL, {"region": BOX}),
        (
            LIST,
            {"method": "quasi"},
            "unstack",
            lambda x: x.set_index(point=["lat", "lon"]).unstack(),
            {},
        ),
    ],
    ids=short,
)
def test_a_mended_grid_cures_a_build(source, options, cure, mend, cured):
    assert cure in message(build, source, **options)
    check(build(mend(source), **options | cured))


@pytest.mark.parametrize(
    ("source", "options", "name", "pattern"),
    [
        (GLOBAL, {"tolerance": 1e-18}, "tolerance", r"is tolerance=(\S+)\.$"),
        (GLOBAL, {"tolerance": 1e-18, "kernel": "nufft"}, "tolerance", r"is tolerance=(\S+)\.$"),
        (GLOBAL, {"oversampling": 1}, "oversampling", r"from (\S+) \(a small"),
        (GLOBAL, {"oversampling": 1, "kernel": "nufft"}, "oversampling", r"from (\S+) \(a small"),
        (GLOBAL, {"oversampling": 1, "kernel": "lagrange"}, "oversampling", r"from (\S+) \(a s"),
        (GLOBAL, LOW_PASS | {"degree": 40}, "degree", r"limit of (\d+)"),
    ],
    ids=short,
)
def test_the_number_that_a_refusal_offers_can_be_had(source, options, name, pattern):
    text = re.search(pattern, message(build, source, **options))[1]
    check(build(source, **options | {name: int(text) if name == "degree" else float(text)}))


@pytest.mark.parametrize("step", [3, 360 / 130])
def test_the_region_that_a_regional_grid_offers_can_be_had(step):
    source = grid(step * np.arange(-18, 19), step * np.arange(40))
    text = message(build, source, degree=2, region=(0, 120, -60, 60))
    edges = re.search(r"Choose a region there, at most (\S+)\.$", text)[1]
    check(build(source, degree=2, region=tuple(map(float, edges.split(",")))))


@pytest.mark.parametrize("options", [{}, {"region": BOX}])
def test_a_field_is_built_again_with_the_eps_that_it_names(options):
    text = message(build(GLOBAL, eps=1e-4, **options).evaluate, **AT, eps=1e-9)
    eps = float(re.search(r"Build it again with eps=(\S+) \(--eps", text)[1])
    check(build(GLOBAL, eps=eps, **options), eps=1e-9)
    best = float(re.search(r"its best is (\S+)\. ", text)[1])
    check(build(GLOBAL, eps=1e-4, **options), eps=best)


@pytest.mark.parametrize(
    ("source", "asked", "cure", "cured"),
    [
        (GLOBAL, AT | {"height": 100.0}, "leave it out", AT),
        (GLOBAL, AT | {"plan": "fast"}, "auto", AT | {"plan": "auto"}),
        (GLOBAL, {"lat": LAT, "lon": LON[:2]}, "lat[:, None]", {"lat": LAT[:, None], "lon": LON}),
        (
            GLOBAL,
            {"lat": xr.DataArray(LAT, dims="p"), "lon": LON[:2]},
            "Make it a DataArray too",
            {"lat": xr.DataArray(LAT[:1], dims="p"), "lon": xr.DataArray(LON, dims="q")},
        ),
        (
            GLOBAL,
            {"lat": pd.Series(LAT), "lon": pd.Series(LON, [4, 5, 6])},
            ".to_numpy()",
            {"lat": pd.Series(LAT).to_numpy(), "lon": pd.Series(LON, [4, 5, 6]).to_numpy()},
        ),
    ],
    ids=short,
)
def test_other_arguments_cure_an_evaluation(source, asked, cure, cured):
    field = build(source)
    assert cure in message(field.evaluate, **asked)
    wanted = truth(cured["lat"], cured["lon"])
    assert np.abs(field.evaluate(**cured) - wanted).max() <= field.error_bound


def test_a_time_on_the_points_is_passed_or_dropped():
    field, noon = build(SERIES), np.datetime64("2020-01-02", "ns")
    at = {name: xr.DataArray(x, {"time": noon}, "p") for name, x in AT.items()}
    assert "drop it on the points, or pass it as time=" in message(field.evaluate, **at)
    assert np.abs(field.evaluate(**at, time=at["lat"].time) - 2 * WANTED).max() <= field.error_bound
    both = field.evaluate(**{name: x.drop_vars("time") for name, x in at.items()})
    assert np.abs(both.values - [WANTED, 3 * WANTED]).max() <= field.error_bound


@pytest.mark.parametrize(
    ("source", "table", "options", "cure", "cured", "column"),
    [
        (GLOBAL, AT | {"f": 0}, {}, "Pass another name=", {"name": "g"}, "g"),
        (SERIES, AT | {"time": 58849}, {}, "date_format='mjd'", {"date_format": "mjd"}, "f"),
    ],
    ids=short,
)
def test_other_options_cure_assign(source, table, options, cure, cured, column):
    field, table = build(source), pd.DataFrame(table)
    assert cure in message(field.assign, table, **options)
    assert np.abs(field.assign(table, **cured)[column] - WANTED).max() <= field.error_bound


@pytest.mark.parametrize(
    ("options", "cure", "cured", "title"),
    [
        ({"kind": "globe"}, "map, spectrum", {"kind": "spectrum"}, "f_500"),
        ({"layer": "700"}, "f_850", {"layer": "f_850"}, "f_850"),
        ({"kind": "tiles", "region": BOX}, "with kind 'map'", {"region": BOX}, "f_500"),
        (
            {"kind": "tiles", "points": AT},
            "pandas.DataFrame({'lat': lat, 'lon': lon})",
            {"kind": "tiles", "points": pd.DataFrame(AT)},
            "3 points",
        ),
    ],
    ids=short,
)
def test_other_options_cure_a_picture(options, cure, cured, title):
    figure = pytest.importorskip("matplotlib.figure").Figure
    field, axes = build(LEVELS), figure().subplots()
    assert cure in message(field.plot, ax=figure().subplots(), **options)
    field.plot(ax=axes, **cured)
    assert title in "".join(axes.get_title(side) for side in ("left", "center"))


@pytest.mark.parametrize("source", [GAPPY, UNEVEN])
def test_a_local_method_takes_the_grid_that_a_degree_rules_out(source):
    assert "leave out method and degree" in message(build, source, degree=2)
    assert np.abs(build(source).evaluate(**AT) - WANTED).max() < 1e-3


@pytest.mark.parametrize(
    ("source", "asked", "cure", "cured"),
    [
        (GLOBAL.rename(lat="latitude"), AT | {"latitude": LAT}, "Drop latitude=", AT),
        (SERIES[:1], {}, "Give lat= and lon=", AT),
        (GLOBAL, AT | {"eps": 1e-14}, "to 1e-12", AT | {"eps": 1e-12}),
    ],
    ids=short,
)
def test_other_arguments_cure_the_accessor(source, asked, cure, cured):
    assert cure in message(source.sph.interp, **asked)
    error = source.sph.interp(**cured).values - truth(LAT[:, None], LON)
    assert np.abs(error).max() <= 3 * cured.get("eps", 1e-7)


def interrupt(store):
    def stop(*_, **__):
        raise KeyboardInterrupt

    with dask.config.set(scheduler=stop), pytest.raises(KeyboardInterrupt):
        build(GLOBAL, store)


@pytest.mark.parametrize(
    ("prepare", "cure", "source", "cured"),
    [
        (lambda store: build(GLOBAL, store), "overwrite=True", -GLOBAL, {"overwrite": True}),
        (interrupt, "overwrite=True", -GLOBAL, {"overwrite": True}),
        (interrupt, "Repeat that build", GLOBAL, {}),
    ],
    ids=short,
)
def test_a_store_in_the_way_is_replaced_or_resumed(tmp_path, prepare, cure, source, cured):
    prepare(store := tmp_path / "f.zarr")
    assert cure in message(build, -GLOBAL, store)
    build(source, store, **cured)
    check(open_field(store), np.sign(source.values[0, 0]) * WANTED)


def test_an_unfinished_store_opens_after_the_same_build(tmp_path):
    interrupt(store := tmp_path / "f.zarr")
    assert "Run the same build again" in message(open_field, store)
    build(GLOBAL, store)
    check(open_field(store))


def test_a_store_is_built_anew_from_its_grid(tmp_path):
    build(GLOBAL, store := tmp_path / "f.zarr")
    assert "open_field(...).to_xarray()" in message(build, store)
    check(build(open_field(store).to_xarray()))


@pytest.fixture
def command(run, tmp_path, monkeypatch):
    """Run a command line in a folder with a grid, its store and some points."""
    monkeypatch.chdir(tmp_path)
    GLOBAL.to_netcdf("f.nc")
    build("f.nc", "f.zarr")
    pd.DataFrame(AT).to_csv("p.csv", index=False)
    return lambda line: run(*shlex.split(line))


@pytest.mark.parametrize(
    ("source", "flags", "cure", "cured"),
    [
        (PAIR, "", "--variable", "--variable f"),
        (UNEVEN, "--degree 2", "--method quasi", "--method quasi"),
        (GLOBAL, "--time 2020", "--time is for models", ""),
        (GLOBAL, "--workers 1 --scheduler tcp://127.0.0.1:1", "not both", ""),
    ],
    ids=short,
)
def test_other_flags_cure_build(command, source, flags, cure, cured):
    source.to_netcdf("g.nc")
    assert cure in command(f"build g.nc g.zarr {flags}").err
    assert command(f"build g.nc g.zarr {cured}").code == 0
    check(open_field("g.zarr"))


@pytest.mark.parametrize(
    ("source", "columns", "flags", "cure", "cured", "name"),
    [
        (GLOBAL, {"f": 0}, "", "with --name", "--name g", "g"),
        (GLOBAL, {}, "--height 100", "leave it out", "", "f"),
        (
            SERIES,
            {"time": 58849},
            "--date-format year",
            "--date-format mjd",
            "--date-format mjd",
            "f",
        ),
        (GLOBAL, {}, "--sheet 1", "Leave out --sheet", "", "f"),
        (SERIES, {"time": 58849}, "", "--date-format mjd", "--date-format mjd", "f"),
    ],
    ids=short,
)
def test_other_flags_cure_eval(command, source, columns, flags, cure, cured, name):
    field = build(source, "g.zarr")
    pd.DataFrame(AT | columns).to_csv("q.csv", index=False)
    assert cure in command(f"eval g.zarr q.csv -o out.csv {flags}").err
    assert command(f"eval g.zarr q.csv -o out.csv {cured}").code == 0
    assert np.abs(pd.read_csv("out.csv")[name] - WANTED).max() <= field.error_bound


@pytest.mark.parametrize("heights", [None, (0, 10)])
def test_eval_names_the_flag_that_builds_more_heights(command, heights):
    model = Model.from_arrays([[1.0]], [[0.0]], kind="gravity", gm=GM, radius=RADIUS)
    options = {"quantity": "potential", "ellipsoid": "WGS84"}
    build(model, "g.zarr", heights=heights, **options)
    Path("q.csv").write_text("lat,lon\n0,0\n")
    line = "eval g.zarr q.csv -o out.csv --height 100"
    assert "--heights LOW,HIGH" in command(line).err
    field = build(model, "g.zarr", heights=(0, 100), overwrite=True, **options)
    assert command(line).code == 0
    assert abs(pd.read_csv("out.csv").iloc[0, -1] - GM / (6378137 + 100)) <= field.error_bound


@pytest.mark.parametrize(
    ("line", "cure", "cured", "output", "start"),
    [
        ("eval f.zarr p.csv -o old.csv", "Pass --overwrite", "{} --overwrite", "old.csv", b"lat,"),
        ("eval f.zarr p.csv -o x.nc", ".parquet", "{}.parquet", "x.nc.parquet", b"PAR1"),
        ("plot f.zarr -o old.pdf", "Pass --overwrite", "{} --overwrite", "old.pdf", b"%PDF"),
        ("plot f.zarr -o x.doc", ".svg", "{}.svg", "x.doc.svg", b"<?xml"),
        (
            "plot f.zarr -o x.pdf --kind tiles --lat lat",
            "with --points",
            "{} --points p.csv",
            "x.pdf",
            b"%PDF",
        ),
    ],
    ids=short,
)
def test_a_refused_output_is_written(command, line, cure, cured, output, start):
    if line.startswith("plot"):
        pytest.importorskip("matplotlib")
    for name in ("old.csv", "old.pdf"):
        Path(name).write_text("old")
    assert cure in command(line).err
    assert command(cured.format(line)).code == 0
    assert Path(output).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "flags", "cure", "cured", "said"),
    [
        ({}, "f.nc", "use --source", "--source f.nc", "The source matches"),
        ({}, "--points 5", "Give --source too", "--points 5 --source f.nc", "The source matches"),
        ({}, "--source f.nc --mean f.nc", "Drop it", "--source f.nc", "The source matches"),
        ({}, "--degree 1", "Try a higher --degree", "--degree 2", "of degree 2 at most"),
        ({"region": BOX}, "--degree 2", "Leave out --degree", "", "are sound"),
        ({"method": "quasi"}, "--source f.nc", "Drop --source", "", "are sound"),
    ],
    ids=short,
)
def test_other_flags_cure_verify(command, options, flags, cure, cured, said):
    build("f.nc", "g.zarr", **options)
    assert cure in command(f"verify g.zarr {flags}").err
    result = command(f"verify g.zarr {cured}")
    assert result.code == 0
    assert said in result.out


@pytest.mark.parametrize("degree", [1, 4, 5])
def test_the_filter_that_verify_offers_gives_the_degree(command, degree):
    waves = sum(np.sin(np.radians(GLOBAL.lat)) ** n for n in range(3, 9))
    (GLOBAL + waves).rename("f").to_netcdf("g.nc")
    assert command("build g.nc g.zarr").code == 0
    text = command(f"verify g.zarr --degree {degree}").err
    flags = re.search(r"filter the grid with build (.*)\.$", text)[1]
    assert command(f"build g.nc h.zarr {flags}").code == 0
    assert f"of degree {degree} at most" in command(f"verify h.zarr --degree {degree}").out


def test_info_reads_what_build_makes_of_a_file_that_is_no_store(command):
    assert "Make one with `sphpipe build`" in command("info f.nc").err
    assert command("build f.nc g.zarr").code == 0
    assert "f.nc" in command("info g.zarr").out
