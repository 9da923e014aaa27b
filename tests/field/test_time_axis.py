import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from sphpipe.store.tiles import StoredTiles

DAYS, GAINS = np.array([10, 0, 40, 3]), np.array([2.0, -1, 7, 4])
START = np.datetime64("2024-02-01", "ns")
DATES = START + DAYS.astype("m8[D]")


def pattern(lat, lon):
    return 2 + np.cos(np.radians(lat)) * np.sin(np.radians(lon))


def grid(times, name="time", **attrs):
    """A pattern times a gain for each time, a level and a member."""
    lat, lon = np.linspace(-90, 90, 19), np.arange(0, 360, 10.0)
    factors = np.einsum("i,j,k->ijk", [1.0, 3], GAINS[: len(times)], [1.0, 5, 11])
    coords = {"level": [1, 3], name: (name, times, attrs), "member": [1, 5, 11]}
    values = factors[..., None, None] * pattern(lat[:, None], lon)
    return xr.DataArray(values, coords | {"lat": lat, "lon": lon}, [*coords, "lat", "lon"], "v")


@pytest.mark.parametrize("in_years", [False, True])
def test_an_unsorted_time_axis_among_others_is_interpolated_linearly(in_years):
    def time(days):
        return 2024 + days / 64 if in_years else START + days.astype("m8[D]")

    field, rng = sphpipe.build(grid(time(DAYS))), np.random.default_rng(0)
    lat, lon, days = rng.uniform(-90, 90, 41), rng.uniform(0, 360, 41), rng.permutation(41)
    gain = np.interp(days, np.sort(DAYS), GAINS[np.argsort(DAYS)])
    truth = np.outer([1, 3], [1, 5, 11])[..., None] * gain * pattern(lat, lon)
    values = field.evaluate(lat=lat, lon=lon, time=time(days))
    assert np.abs(values - truth).max() <= field.error_bound
    for plan in "local", "shuffle":
        lazy = field.evaluate(lat=lat, lon=lon, time=da.from_array(time(days), 9), plan=plan)
        np.testing.assert_array_equal(lazy.compute(scheduler="sync"), values)
    table = field.assign(pd.DataFrame({"lat": lat, "lon": lon, "date": time(days)}))
    np.testing.assert_array_equal(table["v_3_5"], values[1, 1])
    assert field.evaluate(lat=lat, lon=lon).shape == (2, 4, 3, 41)
    assert np.isnan(field.evaluate(lat=0, lon=0, time="NaT")).all()
    with pytest.raises(SphpipeError, match=r"point 1: time .* is outside"):
        field.evaluate(lat=0, lon=0, time=time(np.array([5, 41])))


def test_only_the_layers_around_a_time_are_read(tmp_path, monkeypatch):
    sphpipe.build(grid(DATES).isel(level=0, member=0), tmp_path / "v.zarr")
    layers, read = set(), StoredTiles._read
    monkeypatch.setattr(
        StoredTiles,
        "_read",
        lambda self, layer, *rest: layers.add(layer) or read(self, layer, *rest),
    )
    sphpipe.open_field(tmp_path / "v.zarr").evaluate(lat=1, lon=2, time="2024-02-06")
    assert layers == {0, 3}


@pytest.mark.parametrize(
    ("times", "attrs", "message"),
    [
        (DATES[:1], {}, "only one time"),
        (DATES[[0, 1, 1]], {}, "a time twice"),
        (np.array(["2024", "NaT", "2025"], "M8[ns]"), {}, "a missing time"),
        ([2020, 2021], {"units": "days since 1-1-1", "calendar": "360_day"}, "calendar is 360_day"),
        ([0, 1, 2], {}, "neither dates"),
        ([1200, 1800, 3600], {}, "neither dates"),
    ],
)
def test_an_axis_that_cannot_be_followed_says_why(times, attrs, message):
    field = sphpipe.build(grid(times, **attrs))
    with pytest.raises(SphpipeError, match=message):
        field.evaluate(lat=1, lon=2, time="2024-02-11")
    with pytest.warns(SphpipeWarning, match=f"'time' is not used.*{message}"):
        table = field.assign(pd.DataFrame({"lat": [1], "lon": [2], "time": DATES[:1]}))
    assert table.shape == (1, 3 + 6 * len(times))


def test_a_snapshot_says_that_it_passes_over_a_time_and_a_static_model_takes_any():
    for snapshot in grid(DATES).isel(time=0), grid([1, 2], "month"):
        with pytest.warns(SphpipeWarning, match="no time axis"):
            sphpipe.build(snapshot).evaluate(lat=1, lon=2, time=2030)
    field = sphpipe.build(sphpipe.Model.from_arrays(np.eye(3), np.zeros((3, 3))))
    assert field.evaluate(lat=1, lon=2, time=2030) == field.evaluate(lat=1, lon=2)
