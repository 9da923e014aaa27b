"""``sphpipe eval`` with a model or a grid in place of a store."""

import io
import sys
from pathlib import Path

import boule
import numpy as np
import pandas as pd
import pytest

import sphpipe
from tests.on_demand.sources import PLANS, POTENTIAL, C, S, grid_of, write_gfc
from tests.oracle import direct_sum
from tests.solid_oracle import scattered, truth

# The first blocks are all on the ground, and say nothing of the later heights.
TABLE = pd.DataFrame(scattered((0, 0), 200)).assign(height=np.repeat([0, 4e5, -300], [190, 5, 5]))
COMMAND = ("eval", "small.gfc", "--quantity", "potential")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sphpipe.formats.tables.csv.BLOCK_BYTES", 500)
    write_gfc(tmp_path / "small.gfc")
    TABLE.to_csv("in.csv", index=False)


def output(done):
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out))


def assert_right(result, table=TABLE):
    points = {name: table[name].to_numpy() for name in table}
    expected = truth("potential", POTENTIAL, boule.WGS84, **points)
    assert np.abs(result["potential"].to_numpy() - expected).max() <= 1e-4


@pytest.mark.parametrize("plan", ["auto", *PLANS, "shuffle"])
def test_many_blocks(run, plan):
    done = run(*COMMAND, "in.csv", "--plan", plan, "-v")
    assert_right(output(done))
    assert f"Plan {plan if plan in PLANS else ''}" in done.err


def test_a_pipe(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("in.csv").read_bytes())))
    done = run(*COMMAND, "-")
    assert_right(output(done))
    assert "Plan" not in done.err


@pytest.mark.parametrize("rows", [200, 9])
def test_parquet(run, rows):
    TABLE.to_parquet("in.parquet", row_group_size=rows)
    assert run(*COMMAND, "in.parquet", "-o", "out.parquet").code == 0
    assert_right(pd.read_parquet("out.parquet"))


@pytest.mark.slow
@pytest.mark.parametrize("plan", ["direct", "tiles", "shuffle"])
def test_workers(run, plan):
    assert_right(output(run(*COMMAND, "in.csv", "--workers", 2, "--plan", plan)))


def test_no_heights_a_constant_one_and_no_rows(run):
    TABLE[["lat", "lon"]].to_csv("flat.csv", index=False)
    assert_right(output(run(*COMMAND, "flat.csv")), TABLE.assign(height=0.0))
    assert_right(output(run(*COMMAND, "flat.csv", "--height", 700.5)), TABLE.assign(height=700.5))
    TABLE[:0].to_csv("none.csv", index=False)
    assert list(output(run(*COMMAND, "none.csv"))) == [*TABLE, "potential"]


def test_a_bad_row_is_named(run):
    Path("bad.csv").write_text("lat,lon,height\n1,2,3\n1,2,1e12\n")
    done = run(*COMMAND, "bad.csv")
    assert done.code == 1
    assert "row 3" in done.err


def test_a_grid(run):
    grid_of().to_dataset().to_netcdf("grid.nc", engine="scipy")
    values = output(run("eval", "grid.nc", "in.csv", "--variable", "t", "--tolerance", 1e-6))["t"]
    assert np.abs(values - direct_sum(C, S, TABLE.lat.values, TABLE.lon.values)).max() <= 1e-6


def test_a_files_own_tide_system_can_be_stated(run):
    convert = ("--quantity", "height_anomaly", "--tide-system", "zero_tide")
    stated = (*convert, "--source-tide-system", "tide_free")
    refused = run("eval", "small.gfc", "in.csv", *convert)
    assert refused.code == 1
    assert "--source-tide-system" in refused.err
    values = output(run("eval", "small.gfc", "in.csv", *stated, "--height", 0.0))["height_anomaly"]
    assert run("build", "small.gfc", "a.zarr", *stated).code == 0
    done = run("verify", "a.zarr", "--source", "small.gfc")
    assert done.code == 0, done.err + done.out
    field = sphpipe.open_field("a.zarr")
    assert np.abs(field.evaluate(lat=TABLE.lat, lon=TABLE.lon) - values).max() <= 2e-5
    plain = sphpipe.evaluate("small.gfc", lat=90, lon=0, quantity="height_anomaly")
    # 4.174e-9 × √5 × R
    assert values[0] - plain == pytest.approx(-0.06, abs=0.002)
