import pickle

import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore, WrapperStore

import sphpipe
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.errors import InputError
from sphpipe.files.local import LocalPath
from sphpipe.files.locate import locate
from sphpipe.formats.grids.open_dataset import open_dataset
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import LAT, LON, VALUES, geotiff, grib, saved

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def run(hours=(0, 6, 12)):
    values = np.add.outer(np.add.outer(hours, [0.0, 100.0]), VALUES)
    times = np.datetime64("2020-01-01", "ns") + np.array(hours, "m8[h]")
    return xr.Dataset(
        {
            "t": (("time", "lev", "lat", "lon"), values, {"units": "K"}),
            "PS": (("time", "lat", "lon"), 1e5 + values[:, 0]),
            "hyam": ("lev", [0.1, 0.2]),
        },
        {"time": times, "lev": [1, 2], "lat": LAT, "lon": LON},
        {"title": "run"},
    )


def gaps_masked(array):
    return MissingValues.of(array).masked(array.values)


@pytest.mark.parametrize("name", ["classic.nc", "hdf5.nc", "2.zarr", "3.zarr"])
def test_all_variables_come_with_the_gaps_that_read_grid_finds(tmp_path, name):
    data, path = run(), tmp_path / name
    data.t[0, 0, 0, 0] = np.nan
    data.t.attrs["valid_max"] = np.int16(280)
    data.t.encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}
    if name.endswith("zarr"):
        data.to_zarr(path, zarr_format=int(name[0]))
    else:
        data.to_netcdf(path, format="NETCDF4" if "hdf5" in name else "NETCDF3_CLASSIC")
    found = pickle.loads(pickle.dumps(open_dataset(path, ["t"])))
    assert (found.encoding["fields"], found.attrs, found.chunks) == (["t"], data.attrs, {})
    assert ("preferred_chunks" in found.t.encoding) == name.endswith("zarr")
    np.testing.assert_array_equal(found.t[1, 0, ::-2, [5, 1]], data.t[1, 0, ::-2, [5, 1]])
    np.testing.assert_array_equal(gaps_masked(found.t), data.t.where(data.t <= 140))
    np.testing.assert_array_equal(gaps_masked(found.t), read_grid(locate(path), "t"))
    xr.testing.assert_equal(found.drop_vars("t"), data.drop_vars("t"))
    with pytest.raises(InputError, match="several variables"):
        open_dataset(path)


def test_hdf5_tells_its_chunks(tmp_path):
    run().to_netcdf(tmp_path / "a.nc", encoding={"t": {"chunksizes": (2, 1, 3, 4)}})
    chunks = open_dataset(tmp_path / "a.nc", ["t"]).t.encoding["preferred_chunks"]
    assert chunks == {"time": 2, "lev": 1, "lat": 3, "lon": 4}


def test_a_chunk_costs_one_request_and_opening_none():
    asked = []

    class Counting(WrapperStore):
        async def get(self, key, *args, **options):
            asked.append(key)
            return await super().get(key, *args, **options)

    run().to_zarr(store := MemoryStore(), encoding={"t": {"chunks": (1, 2, 5, 4)}})
    found = open_dataset(Counting(store), ["t"])
    assert not [key for key in asked if key.startswith(("t/c", "PS/c"))]
    asked.clear()
    np.testing.assert_array_equal(found.t[1:2, :, :, 4:], run().t[1:2, :, :, 4:])
    assert asked == ["t/c/1/0/0/1"]


def test_the_chunks_of_a_huge_array_are_never_listed(tmp_path, monkeypatch):
    import zarr

    dims = ("time", "lat", "lon")
    run()[["lat", "lon"]].to_zarr(tmp_path, consolidated=False)
    zarr.open_group(tmp_path).create_array(
        "t", shape=(10**7, 5, 8), chunks=(1, 5, 4), shards=(2, 5, 8), dtype="f4",
        fill_value=7, dimension_names=dims,
    )  # fmt: skip
    monkeypatch.setattr(LocalPath, "keys", None)
    found = open_dataset(tmp_path).t
    assert found.encoding["preferred_chunks"] == {"time": 1, "lat": 5, "lon": 4}
    assert found[9_000_000, 0, 0] == 7


def test_other_sources_are_not_datasets(tmp_path):
    model = sphpipe.Model.from_arrays(np.eye(3), np.zeros((3, 3)))
    sphpipe.build(model, tmp_path / "own.zarr")
    for source in (model, [model], "egm96", tmp_path / "own.zarr", saved(tmp_path, geotiff())):
        assert open_dataset(source) is None


def hybrid(level, pv, **keys):
    import eccodes

    handle = eccodes.codes_new_from_message(grib(2, VALUES + level, **keys))
    eccodes.codes_set_key_vals(handle, {"typeOfLevel": "hybrid", "level": level, "PVPresent": 1})
    eccodes.codes_set_array(handle, "pv", pv)
    return eccodes.codes_get_message(handle)


def test_grib_variables_share_only_the_axes_that_are_equal(tmp_path):
    pv = [0.0, 2000.0, 0.0, 0.0, 0.5, 1.0]
    content = [hybrid(level, pv, shortName="t") for level in (1, 2)]
    content += [hybrid(1, pv, shortName="lnsp")]
    content += [grib(2, VALUES + level, shortName="u", level=level) for level in (500, 850)]
    found = open_dataset(saved(tmp_path, b"".join(content)).path, ["t", "u"])
    assert found.t.dims == ("level", "latitude", "longitude")
    assert found.u.dims[1:] == found.lnsp.dims == found.t.dims[1:]
    assert found.level.attrs["pv"] == pv
    assert found[found.u.dims[0]].values.tolist() == [500, 850]
    assert found.t.encoding["preferred_chunks"] == {"level": 1, "latitude": 5, "longitude": 8}
    assert not MissingValues.of(found.t)
    np.testing.assert_array_equal(found.u[1], VALUES + 850)
