"""A fit gives the least-squares series, or says that the points fix none."""

import re

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from tests.oracle import direct_sum, random_coefficients


def survey(count, degree=8, seed=0, low=-1.0):
    rng, (c, s) = np.random.default_rng(seed), random_coefficients(degree, seed, 1)
    lat, lon = np.degrees(np.arcsin(rng.uniform(low, 1, count))), rng.uniform(-400, 400, count)
    return {"lat": lat, "lon": lon, "values": direct_sum(c, s, lat, lon)}, np.array([c, s])


def dense_fit(lat, lon, values, degree, weights, damping):
    """The same minimum, by a dense matrix and NumPy's least squares."""
    terms = [(k, n, m) for k in (0, 1) for n in range(degree + 1) for m in range(k, n + 1)]
    units = np.zeros((len(terms), 2, degree + 1, degree + 1))
    units[(range(len(terms)), *np.transpose(terms))] = 1
    design, mean = (
        np.transpose([direct_sum(*x, lat, lon) for x in units]),
        np.average(values, weights=weights),
    )
    root = np.sqrt(weights / weights.sum())
    matrix = np.vstack([root[:, None] * design, np.sqrt(damping) * np.eye(len(terms))])
    found = np.linalg.lstsq(matrix, np.r_[root * (values - mean), np.zeros(len(terms))])[0]
    found[0] += mean
    return np.tensordot(found, units, 1), np.linalg.norm(root * (design @ found - values))


@given(
    st.integers(0, 99),
    st.integers(0, 5),
    st.sampled_from([0, 1e-3, 0.5]),
    st.sampled_from([0, 1e6]),
)
@settings(max_examples=12)
def test_it_is_the_weighted_and_damped_least_squares_solution(seed, degree, damping, offset):
    points, rng = survey(400, 7, seed)[0], np.random.default_rng(seed)
    points["values"] += offset
    options = {"degree": degree, "weights": rng.uniform(0.1, 5, 400), "damping": damping}
    model, (expected, residual) = sphpipe.fit(**points, **options), dense_fit(**points, **options)
    np.testing.assert_allclose(model.to_arrays(), expected, rtol=0, atol=1e-7)
    assert model.fit_report.residual == pytest.approx(residual, rel=1e-6)
    assert model.fit_report.converged


def test_a_field_is_recovered_from_points_that_crowd_in_one_place():
    points, truth = survey(6000, 16)
    points["lat"][:4500], points["lon"][:4500] = (
        50 + points["lat"][:4500] / 30,
        points["lon"][:4500] / 90,
    )
    points["values"] = direct_sum(*truth, points["lat"], points["lon"])
    model = sphpipe.fit(**points, degree=16)
    assert np.abs(model.to_arrays() - truth).max() < 1e-7


@pytest.mark.parametrize(
    "kind", ["series", "labelled", "dask_array", "dask_series", "small_batches"]
)
def test_every_kind_of_input_gives_the_same_model(kind, monkeypatch):
    points, truth = survey(1000)
    table = pd.DataFrame(points)
    if kind == "small_batches":
        monkeypatch.setattr("sphpipe.fitting.sums._BATCH", 90)
        monkeypatch.setattr("sphpipe.fitting.fit._BLOCK", 130)
    given = {
        "series": lambda k: table[k],
        "labelled": lambda k: xr.DataArray(
            points[k], name=k, attrs={"units": "K"} if k == "values" else {}, dims="p"
        ).chunk(400),
        "dask_array": lambda k: da.from_array(points[k], 70 + 30 * len(k)),
        "dask_series": lambda k, lazy=dd.from_pandas(table, 6): lazy[k],  # noqa: B008
        "small_batches": points.get,
    }[kind]
    model = sphpipe.fit(**{k: given(k) for k in points}, degree=8)
    assert np.abs(model.to_arrays() - truth).max() < 1e-7
    assert model.fit_report.points == 1000
    assert model.name == ("" if kind in ("dask_array", "small_batches") else "values")
    assert model.units == "K" * (kind == "labelled")


def test_a_grid_broadcasts_and_points_with_a_nan_are_left_out():
    truth, lat, lon = (
        np.array(random_coefficients(5, 1)),
        np.linspace(-85, 85, 18),
        np.arange(0, 360, 15),
    )
    values = direct_sum(*truth, lat[:, None], lon)
    values[3, 4] = np.nan
    with pytest.warns(sphpipe.SphpipeWarning, match="^1 of the points lack"):
        model = sphpipe.fit(lat=lat[:, None], lon=lon, values=values, degree=5)
    assert np.abs(model.to_arrays() - truth).max() < 1e-7


def test_one_hemisphere_warns_or_is_refused_with_advice_that_works():
    points = survey(3000, low=0)[0]
    with pytest.warns(sphpipe.SphpipeWarning, match="thin in places"):
        sphpipe.fit(**points, degree=3)
    with pytest.raises(sphpipe.SphpipeError, match="gaps that degree 12 cannot bridge") as caught:
        sphpipe.fit(**points, degree=12)
    sphpipe.fit(**points, degree=int(re.search(r"degree=(\d+)", str(caught.value))[1]))
    damped, spread = sphpipe.fit(**points, degree=12, damping=1e-3), points["values"].std()
    assert damped.fit_report.residual < 0.05 * spread
    assert np.sqrt(damped.spectrum()[1:].sum()) < 2 * spread


def test_a_single_wave_that_the_points_cannot_see_is_noticed():
    lat, lon = np.linspace(-88, 88, 60)[:, None], np.arange(0, 360, 18)
    with pytest.raises(sphpipe.SphpipeError, match=r"cannot bridge.*degree=[89] "):
        sphpipe.fit(lat=lat, lon=lon, values=lat + 0 * lon, degree=10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"degree": 40}, "too few for the 1,681 coefficients"),
        ({"degree": 2.5}, "whole number"),
        ({"damping": -1}, "damping=-1"),
        ({"weights": -1}, "weight is -1"),
        ({"weights": 0}, "No point has"),
        ({"lat": np.r_[np.zeros(299), 95]}, "latitude 95"),
        ({"values": np.inf}, "value is inf"),
        ({"values": np.r_[np.ones(299), -9999]}, "value is -9999"),
        ({"values": np.r_[np.ones(299), -1.6375e30]}, "If it is missing"),
        ({"values": np.zeros(7)}, "do not broadcast"),
        ({"values": "a"}, "not real numbers"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        sphpipe.fit(**survey(300)[0] | {"degree": 2} | change)


def test_a_constant_needs_no_iteration():
    model = sphpipe.fit(**survey(300)[0] | {"values": 7.0}, degree=3)
    assert model.c[0, 0] == pytest.approx(7, abs=1e-14)
    assert model.spectrum()[1:].max() < 1e-28


@pytest.mark.parametrize("form", ["csv", "parquet", "cluster"])
def test_the_command_writes_a_model_that_pyshtools_reads(tmp_path, run, form, request):
    import pyshtools

    (points, truth), out = survey(900), tmp_path / "model.txt"
    table, path = pd.DataFrame(points).assign(w=1.0), tmp_path / f"points.{form}"
    table.loc[5, ["values", "w"]] = 1e9, 0
    table.to_csv(path, index=False, sep=";", decimal=",") if form == "csv" else table.to_parquet(
        path
    )
    flags = ["--values", "values", "--weights", "4", "--degree", "8", "-o", out]
    if form == "cluster":
        flags += ["--scheduler", request.getfixturevalue("client").scheduler.address]
    done = run("fit", path, *flags)
    assert done.code == 0, done.err
    assert re.search("899 points: residual .*, converged", done.err)
    assert np.abs(pyshtools.SHCoeffs.from_file(str(out)).coeffs - truth).max() < 1e-7
    assert "--overwrite" in run("fit", path, *flags).err
    assert "no column 'v'" in run("fit", path, *flags, "--values", "v", "--overwrite").err
    assert "row" in run("fit", path, *flags, "--weights", "lat", "--overwrite").err
    assert np.abs(sphpipe.read_model(out).to_arrays() - truth).max() < 1e-7


def test_a_mark_that_could_separate_thousands_is_refused(tmp_path, run):
    (tmp_path / "p.csv").write_text('lat,lon,v\n1.5,2.5,"1,234"\n3.5,4.5,980\n')
    done = run(
        "fit", tmp_path / "p.csv", "--values", "v", "--degree", "0", "-o", tmp_path / "m.txt"
    )
    assert (done.code, "thousands" in done.err) == (1, True)
