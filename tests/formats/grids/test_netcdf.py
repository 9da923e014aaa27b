import pickle
import sys

import numpy as np
import pytest

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import LAT, VALUES, dataset, netcdf, saved

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]


@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("format", FORMATS)
def test_every_version_is_read_in_picklable_slices(tmp_path, lazy, format, unlimited):
    grid = read_grid(saved(tmp_path, netcdf(tmp_path, format, unlimited_dims=unlimited)))
    assert grid.chunks == ((1, 1, 1), (1, 1), (5,), (8,))
    assert grid.time[2] == np.datetime64("2020-01-03")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(grid)), dataset().t)
    np.testing.assert_array_equal(grid[1, 0, ::-2, 3], VALUES[::-2, 3] + 200)


def test_the_records_of_a_lone_variable_are_not_padded(tmp_path):
    data = dataset().drop_vars("time").isel(level=0, lon=slice(3)).astype("i2")
    content = netcdf(tmp_path, FORMATS[0], data, unlimited_dims=["time"])
    np.testing.assert_array_equal(read_grid(saved(tmp_path, content)), data.t)


@pytest.mark.parametrize("format", [FORMATS[0], FORMATS[3]])
def test_packed_data_keep_their_step_and_gaps(tmp_path, format):
    data = dataset().where(dataset().t != 3)
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -32767}
    grid = read_grid(saved(tmp_path, netcdf(tmp_path, format, data, encoding={"t": packing})))
    np.testing.assert_array_equal(grid, data.t)
    assert (grid.encoding["dtype"], grid.encoding["scale_factor"]) == (np.int16, 0.25)


def test_values_that_were_never_written_are_gaps(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "half.nc", "w") as file:
        file.createDimension("lat", 2)
        file.createDimension("lon", 2)
        file.createVariable("t", "f4", ("lat", "lon"))[0] = 1
    np.testing.assert_array_equal(read_grid(locate(tmp_path / "half.nc")), [[1, 1], [np.nan] * 2])


def test_bounds_weights_and_mappings_are_no_fields(tmp_path):
    data = dataset().assign(
        edges=(("lat", "side"), np.c_[LAT, LAT]),
        gw=("lat", LAT),
        crs=0,
        area=(("lat", "lon"), VALUES),
    )
    data.t.attrs |= {"cell_measures": "area: area", "grid_mapping": "crs"}
    assert read_grid(saved(tmp_path, netcdf(tmp_path, "NETCDF4", data))).name == "t"
    location = saved(tmp_path, netcdf(tmp_path, "NETCDF4", data.assign(u=data.t)))
    with pytest.raises(InputError, match=r"several variables. Choose from: t, u \("):
        read_grid(location)
    np.testing.assert_array_equal(read_grid(location, "area"), VALUES)


def test_months_are_those_of_the_calendar(tmp_path):
    data = dataset()
    data.time.attrs["units"] = "months since 1958-1-1"
    grid = read_grid(saved(tmp_path, netcdf(tmp_path, FORMATS[0], data)))
    assert (grid.time.values == np.array(["1958-01", "1958-02", "1958-03"], "M8[D]")).all()


def test_a_huge_claim_is_refused_before_its_coordinates_are_read(tmp_path):
    import netCDF4

    with netCDF4.Dataset(tmp_path / "huge.nc", "w") as file:
        for name in ("lat", "lon"):
            file.createDimension(name, 2**31)
            file.createVariable(name, "f8", (name,), chunksizes=[8])
        file.createVariable("t", "f4", ("lat", "lon"), chunksizes=[8, 8])
    with pytest.raises(InputError, match="claims 2,147,483,648 × 2,147,483,648 nodes"):
        read_grid(locate(tmp_path / "huge.nc"))


def test_only_version_4_needs_the_extra(tmp_path, monkeypatch):
    classic, modern = netcdf(tmp_path, FORMATS[0]), netcdf(tmp_path, "NETCDF4")
    monkeypatch.setitem(sys.modules, "h5netcdf", None)
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert read_grid(saved(tmp_path, classic)).name == "t"
    with pytest.raises(InputError, match=r'pip install .*"h5netcdf>=.*"h5py>='):
        read_grid(saved(tmp_path, modern))
