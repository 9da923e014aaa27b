import io
import re

import numpy as np
import pandas as pd
import pytest

HEADER = (
    "product_type gravity_field\nearth_gravity_constant 1\nradius 1\nmax_degree 1\nend_of_head\n"
)
ROWS = "0 0 2.0 0.0\n1 0 0.5 0.0\n1 1 0.0 0.0\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.txt").write_text(ROWS)
    (tmp_path / "model.gfc").write_text(HEADER + "".join(f"gfc {r}\n" for r in ROWS.splitlines()))
    (tmp_path / "noise.bin").write_bytes(bytes(range(256)))
    (tmp_path / "points.csv").write_text("lat,lon\n30,10\n")


def test_build_info_and_eval_work_together(run):
    assert run("build", "model.gfc", "a.zarr", "--quantity", "series").code == 0
    assert re.search(r"^degree +1$", run("info", "a.zarr").out, re.MULTILINE)
    value = float(run("eval", "a.zarr", "points.csv").out.split(",")[-1])
    assert value == pytest.approx(2 + 0.5 * 3**0.5 / 2, abs=3e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("build absent.gfc a.zarr", "no such file"),
        ("build noise.bin a.zarr", "noise.bin"),
        ("build model.gfc a.zarr", "which quantity"),
        ("build model.txt a.zarr --eps 1e-20", "eps=1e-20"),
        ("build model.txt points.csv --overwrite", "never replaced"),
        ("info a.zarr", "no such store"),
        ("info model.txt", "not a sphpipe store"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(run, tmp_path, arguments, message):
    result = run(*arguments.split())
    assert (result.code, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err
    assert not (tmp_path / "a.zarr").exists()


def test_demo_measures_an_error_below_its_bound(run):
    result = run("demo", "--degree", 40, "--points", 5000)
    error, bound = map(float, re.findall(r"(\S+) m\b", result.out))
    assert "generated" in result.out
    assert 0 < error <= bound


def test_egm96_grid_gives_nga_check_points(run, data):
    assert run("build", data / "geoid/egm96_15.gtx", "egm96.zarr").code == 0
    result = run("eval", "egm96.zarr", data / "geoid/nga_egm96_points.csv", "--workers", 2)
    table = pd.read_csv(io.StringIO(result.out))
    exact = [-31.6292, -2.9660, -43.5720, 15.8678, 50.0650, 17.3295]
    assert np.abs(table.iloc[:, -1] - table.published).max() < 4e-3
    assert np.abs(table.iloc[:, -1] - exact).max() < 1e-4
