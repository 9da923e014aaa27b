"""`.sph.interp` beside xarray's linear `.interp`, on a slice like ERA5's in memory.

    python -m benchmarks.accessor

`benchmarks.in_place` measures chunked data.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"


import numpy as np
import xarray as xr

import sphpipe
from benchmarks.speed.timing import best_time, ratio, table
from sphpipe.models.generated import geoid_like
from sphpipe.models.legendre import direct_sum
from sphpipe.models.series import Series

LAT, LON = np.linspace(90, -90, 721), np.arange(1440) / 4
MODEL = geoid_like(639)


def one_slice():
    values = sphpipe.build(MODEL, eps=1e-9).evaluate(lat=LAT[:, None], lon=LON)
    return xr.DataArray(values.astype("f4"), {"lat": LAT, "lon": LON}, name="t")


def regular(step):
    """A grid within the source's longitudes, where `.interp` has values too."""
    return {"lat": np.arange(-90 + step / 2, 90, step), "lon": np.arange(step / 3, 359.75, step)}


def regridding(grid):
    data, rows = xr.concat([grid] * 8, "member"), []
    for step in (1.0, 0.1):
        targets = regular(step)
        lat, lon = xr.broadcast(*(xr.DataArray(x, dims=name * 2) for name, x in targets.items()))
        calls = (
            lambda _: data.sph.interp(**targets),
            lambda _: data.sph.interp(lat=lat, lon=lon),
            lambda _: data.interp(targets),
        )
        ours, by_point, linear = (best_time(call) / len(data) for call in calls)
        some = {name: x[:: len(x) // 20] for name, x in targets.items()}
        pairs = (x.ravel() for x in np.meshgrid(*some.values(), indexing="ij"))
        truth = direct_sum(Series.of(MODEL.c, MODEL.s), *pairs)
        errors = (
            np.abs(method(**some).values.ravel() - truth).max() / float(abs(grid).max())
            for method in (grid.sph.interp, grid.interp)
        )
        rows.append(
            [
                f"{step:g}°",
                f"{1e3 * ours:.0f} ms, error {next(errors):.0e}",
                f"{1e3 * by_point:.0f} ms, {ratio(by_point / ours)} times as long",
                f"{1e3 * linear:.0f} ms, {ratio(linear / ours)} times, error {next(errors):.0e}",
            ]
        )
    return table(["To", "`.sph.interp`", "The same, as points", "`.interp`"], rows)


if __name__ == "__main__":
    print(regridding(one_slice()))
