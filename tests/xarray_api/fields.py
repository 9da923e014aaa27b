"""A field with times and levels, whose value is known anywhere."""

import numpy as np
import xarray as xr

from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)
LAT, LON = np.linspace(90, -90, 19), np.arange(36) * 10.0
TIMES = np.arange("2020-01-01", "2020-01-05", dtype="M8[D]").astype("M8[ns]")
LEVELS = [850, 500, 300]
FACTORS = xr.DataArray(np.outer([1, 2, 4, 8], [1, -1, 0.3]), {"time": TIMES, "level": LEVELS})
GRID = xr.DataArray(direct_sum(C, S, LAT[:, None], LON), {"latitude": LAT, "longitude": LON})
DATA = (FACTORS * GRID).transpose("time", "latitude", "level", "longitude").rename("t")
DATA.attrs["units"] = "K"
DATA.latitude.attrs["units"] = "degrees_north"
# The function between the nodes is a little larger than at them.
BOUND = 1e-7 * 1.1 * float(abs(DATA).max())
WHEN = TIMES[0] + np.array([70, 3, 0, 72], "m8[h]")


def along(values, dim="p"):
    return xr.DataArray(values, {dim: np.arange(len(values)) * 2})


POINTS = {"lat": along([89.9, -90, 3.3, 41]), "lon": along([17, 355.5, 0.2, 123])}


def series_at(lat, lon):
    return xr.apply_ufunc(lambda a, b: direct_sum(C, S, a, b), lat, lon)
