"""NetCDF 4 files give the same with either library alone."""

import gzip
import pickle
import sys

import numpy as np
import pytest
import xarray as xr

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.archive import unpacked
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import dataset, netcdf, saved
from tests.formats.tables.opening import open_table


@pytest.fixture(params=["netCDF4", "h5netcdf", "h5py"])
def hide(request, monkeypatch):
    return lambda: monkeypatch.setitem(sys.modules, request.param, None)


@pytest.mark.parametrize("place", ["disk", "url", "gzip"])
def test_a_packed_grid_is_read_in_picklable_slices(tmp_path, lazy, hide, place):
    data = dataset().where(dataset().t != 3)
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -32767}
    content = netcdf(tmp_path, "NETCDF4", data, encoding={"t": packing}, unlimited_dims=["time"])
    location = locate("memory://libraries/grid" if place == "url" else tmp_path / "grid")
    location.write(gzip.compress(content) if place == "gzip" else content)
    hide()
    grid = read_grid(unpacked(location))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)), data.t)
    assert grid.time[2] == np.datetime64("2020-01-03")
    assert (grid.encoding["dtype"], grid.encoding["scale_factor"]) == (np.int16, 0.25)


def test_a_table_keeps_its_text_times_and_gaps(tmp_path, hide):
    times = np.array(["2020-01-01", "2020-01-03"], "datetime64[ns]")
    columns = {"lat": [1.5, np.nan], "lon": [3.0, 4.0], "id": ["007", "é"], "time": times}
    columns["code"] = np.array([b"ab", b"c"])
    points = xr.Dataset({name: ("i", cells) for name, cells in columns.items()})
    points.to_netcdf(tmp_path / "track.nc", encoding={"lat": {"_FillValue": -999}})
    hide()
    (load,) = open_table(locate(tmp_path / "track.nc"), {"lat": None, "lon": None}).blocks()
    expected = {"lat": [1.5, None], "code": ["ab", "c"], "time": times.astype("M8[us]").tolist()}
    assert load().to_arrow().to_pydict() == columns | expected


def test_a_file_that_was_cut_short_is_said_to_be(tmp_path, hide):
    location = saved(tmp_path, netcdf(tmp_path, "NETCDF4")[:-900])
    hide()
    with pytest.raises(InputError, match="cut short or damaged"):
        read_grid(location)
