import pickle

import numpy as np
import pytest
import xarray as xr

from sphpipe.errors import InputError
from sphpipe.formats.grids.open_dataset import open_dataset
from tests.formats.grids.samples import VALUES, grib
from tests.formats.grids.test_open_dataset import gaps_masked, run


def test_files_join_in_order_of_time_whatever_their_packing_and_epoch(tmp_path):
    whole = run(range(7))
    whole.t[4, 0, 0, 0] = np.nan
    for name, part, scale in ("b", slice(3), 0.5), ("a", slice(3, 6), 0.25), ("c", 6, 1.0):
        data = whole.isel(time=part)
        packing = {"dtype": "i2", "scale_factor": scale, "_FillValue": -int(8 * scale)}
        chunks = (2, 1, 5, 4)[-data.t.ndim :]
        data.to_netcdf(tmp_path / f"{name}.nc", encoding={"t": packing | {"chunksizes": chunks}})
    found = pickle.loads(pickle.dumps(open_dataset(tmp_path / "*.nc", ["t"])))
    chunks = {"time": (2, 1, 2, 1, 1), "lev": 1, "lat": 5, "lon": 4}
    assert found.t.encoding["preferred_chunks"] == chunks
    np.testing.assert_array_equal(gaps_masked(found.t[::2, 0]), whole.t[::2, 0])
    xr.testing.assert_equal(found, whole)


def test_a_list_of_files_with_one_time_each_gains_a_dimension(tmp_path):
    paths = [tmp_path / f"{k}.nc" for k in range(3)]
    for k, path in enumerate(paths):
        run().isel(time=2 - k).to_netcdf(path, format="NETCDF3_CLASSIC")
    xr.testing.assert_equal(open_dataset(paths, ["t"]), run())


def test_grib_files_join(tmp_path):
    for day in 1, 2:
        (tmp_path / f"{day}.grib").write_bytes(grib(2, VALUES + day, dataDate=20200100 + day))
    found = open_dataset(f"{tmp_path}/?.grib")
    np.testing.assert_array_equal(found[found.encoding["fields"][0]], [VALUES + 1, VALUES + 2])
    assert found.time.dt.day.values.tolist() == [1, 2]


def test_a_signature_is_not_taken_for_a_pattern():
    with pytest.raises(InputError, match="take no login") as caught:
        open_dataset("memory://maps/a.nc?signature=hidden")
    assert "hidden" not in str(caught.value)


def counted(values, units, calendar):
    return run(values).assign_coords(time=("time", values, {"units": units, "calendar": calendar}))


def test_a_models_calendar_is_counted_from_one_epoch(tmp_path):
    counted([0, 1], "days since 2000-01-01", "noleap").to_netcdf(tmp_path / "a.nc")
    counted([12, 24], "hours since 2001-01-01", "365_day").to_netcdf(tmp_path / "b.nc")
    time = open_dataset(tmp_path / "*.nc", ["t"]).time
    assert time.values.tolist() == [0, 1, 365.5, 366]
    assert time.attrs == {"units": "days since 2000-01-01", "calendar": "noleap"}


LATER = run([18])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (run([12, 18]), "starts at 2020-01-01T12.*repeat"),
        (run([24, 18]), "out of order"),
        (LATER.assign_coords(lon=LATER.lon + 1), "values of 'lon'"),
        (LATER.isel(lat=slice(4)), "shape of"),
        (LATER.assign(t=LATER.t.assign_attrs(units="degC")), "units of 't'"),
        (counted([0], "days since 2021-01-01", "360_day"), "calendar 360_day"),
    ],
)
def test_files_that_disagree_are_refused(tmp_path, other, message):
    run().to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    other.to_netcdf(tmp_path / "b.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(InputError, match=rf"b\.nc.*{message}"):
        open_dataset(tmp_path / "*.nc", ["t"])


def test_coefficients_that_change_are_not_taken_from_one_file(tmp_path):
    run().to_netcdf(tmp_path / "a.nc")
    LATER.assign(hyam=2 * LATER.hyam).to_netcdf(tmp_path / "b.nc")
    assert set(open_dataset(tmp_path / "*.nc", ["t"])) == {"t", "PS"}
