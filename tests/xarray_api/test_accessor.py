import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.xarray_api.backend import SphpipeBackend
from tests.field.test_inputs import never
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)
LAT, LON = np.linspace(90, -90, 19), np.arange(36) * 10.0
TIMES = np.arange("2020-01-01", "2020-01-05", dtype="M8[D]").astype("M8[ns]")
FACTORS = xr.DataArray(np.outer([1, 2, 4, 8], [1, -1]), {"time": TIMES, "level": [850, 500]})
GRID = xr.DataArray(direct_sum(C, S, LAT[:, None], LON), {"latitude": LAT, "longitude": LON})
DATA = (FACTORS * GRID).transpose("time", "latitude", "level", "longitude").rename("t")
DATA.attrs["units"] = "K"
BOUND = 1e-7 * 1.1 * float(abs(DATA).max())
WHEN = TIMES[0] + np.array([70, 3, 0, 72], "m8[h]")


def along(values, dim="p"):
    return xr.DataArray(values, {dim: np.arange(len(values)) * 2})


POINTS = along([89.9, -90, 3.3, 41]), along([17, 355.5, 0.2, 123])
TARGETS = {
    "scalars": (12.5, 33.3, None),
    "grid": ([-88, 1.5, 7], [3, 359], None),
    "points": (*POINTS, None),
    "row": (5.5, [1, 2, 3], None),
    "track": (*POINTS, along(WHEN)),
    "grid at times": ([-88, 1.5], [3, 359, 8], WHEN),
    "points at a time": (*POINTS, WHEN[1]),
    "station": (12.5, 33.3, WHEN),
    "section": (POINTS[0], along([5, 6], "q"), along(WHEN)),
}


@pytest.mark.parametrize("chunks", [None, {"time": 3, "level": 1, "longitude": 10}])
@pytest.mark.parametrize("case", TARGETS)
def test_results_are_laid_out_as_by_interp_and_right_everywhere(case, chunks):
    lat, lon, time = TARGETS[case]
    with dask.config.set(scheduler=never):
        result = (DATA.chunk(chunks) if chunks else DATA).sph.interp(lat=lat, lon=lon, time=time)
    timed = {} if time is None else {"time": time}
    linear = DATA.interp(latitude=lat, longitude=lon, **timed)
    assert (result.chunks is not None) == bool(chunks)
    assert (result.dims, result.name, result.attrs) == (linear.dims, "t", {"units": "K"})
    xr.testing.assert_equal(result.coords.to_dataset(), linear.coords.to_dataset())
    space = xr.apply_ufunc(lambda a, b: direct_sum(C, S, a, b), result.latitude, result.longitude)
    truth = space * (FACTORS.interp(timed) if timed else FACTORS)
    assert abs(result.variable - truth.variable).values.max() <= BOUND


def test_only_the_slices_in_use_are_read():
    def guarded(block, block_id=None):
        assert block_id[0] < 2
        return block

    lazy = DATA.chunk(time=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(guarded, meta=np.empty((0,) * 4)))
    result = lazy.sph.interp(lat=POINTS[0], lon=POINTS[1], time=along(WHEN[[1, 2, 1, 2]]))
    assert np.isfinite(result).all()


def test_a_dataset_keeps_what_has_no_position():
    dataset = xr.Dataset(
        {"t": DATA, "z": GRID, "weight": GRID.latitude * 1, "count": 7}, attrs={"a": 1}
    )
    result = dataset.sph.interp(lat=[3, np.nan], lon=-1, time="2020-01-02")
    assert (list(result), result.attrs) == (["t", "z", "count"], {"a": 1})
    assert abs(result.z[0] - direct_sum(C, S, 3, -1)) <= BOUND
    assert abs(result.t[0, 0] - 2 * result.z[0]) <= BOUND
    assert np.isnan(result.z[1])


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        ({"lat": [91, 0], "lon": [0]}, "beyond ±90°"),
        ({"lat": 0, "lon": 0, "time": "2021-01-01"}, "outside"),
        ({"lat": np.zeros((2, 2)), "lon": 0}, "Make it a DataArray"),
        ({"lat": along([1, 2]), "lon": along([1])}, "differ"),
        ({"lat": along([1, 2], "level"), "lon": 0}, "Rename"),
    ],
)
def test_bad_targets_are_refused(targets, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        DATA.sph.interp(**targets)


def test_the_accessor_is_there_when_xarray_is_imported_later():
    code = "import sys, sphpipe; assert 'xarray' not in sys.modules; import xarray; "
    subprocess.run([sys.executable, "-c", code + "xarray.Dataset().sph.interp"], check=True)


def test_the_backend_gives_the_plain_grid_lazily(tmp_path, small_tiles):
    field = sphpipe.build(sphpipe.Model.from_arrays(*random_coefficients(20, 0)), tmp_path / "a")
    expected = field.to_xarray().compute()
    xr.testing.assert_identical(
        xr.open_dataset(tmp_path / "a", engine=SphpipeBackend).series, expected
    )
    (tmp_path / "a/series/c/0/0/0/0").unlink()
    grid = xr.open_dataset(tmp_path / "a", engine="sphpipe").series
    assert grid.lat.units == "degrees_north"
    assert grid[-1, 3] == expected[-1, 3]
    with pytest.raises(sphpipe.SphpipeError, match="missing"):
        grid[0, 0].load()


def test_assign_takes_a_geodataframe_in_degrees():
    geopandas = pytest.importorskip("geopandas")
    field = sphpipe.build(sphpipe.Model.from_arrays(C, S))
    points = geopandas.points_from_xy([100, 20], [3, -40])
    table = geopandas.GeoDataFrame({"id": ["007", "8"]}, geometry=points, crs=4326)
    result = field.assign(table)
    assert (type(result), list(result)) == (type(table), ["id", "geometry", "series"])
    assert np.abs(result.series - direct_sum(C, S, [3, -40], [100, 20])).max() <= field.error_bound
    with pytest.raises(ValueError, match="to_crs"):
        field.assign(table.to_crs(3857))


def test_names_are_escaped_in_html():
    model = sphpipe.Model.from_arrays(C, S, name="<b>x", units="<i>m")
    for html in (model._repr_html_(), sphpipe.build(model)._repr_html_()):
        assert "&lt;i&gt;m" in html
        assert "<i>" not in html
        assert "<b>" not in html
