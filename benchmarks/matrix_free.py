"""The time to build I_N and G_N, beside a 2-D FFT of the same grid. One thread."""

import argparse
import timeit
import warnings

import dask
import numpy as np
import xarray as xr
from scipy import fft

import sphpipe
from sphpipe.errors import SphpipeWarning
from sphpipe.methods.matrix_free import EquiangularNodes, LobattoNodes


def best(run):
    """Seconds, after a first run that compiles and fills the caches."""
    return min(timeit.repeat(run, number=1, repeat=4)[1:])


def report(name, nodes):
    # Noise fills the whole band, so the stored grid is as large as it can be.
    values = np.random.default_rng(0).normal(size=(len(nodes.lat), len(nodes.lon)))
    values[[0, -1]] = values[[0, -1], :1]
    grid = xr.DataArray(values, coords={"lat": nodes.lat, "lon": nodes.lon})
    unit = best(lambda: fft.rfft2(values))
    print(f"{name}_{nodes.degree}: real 2-D FFT of {values.shape}: {unit * 1e3:.2f} ms")
    for what, run in (
        ("coefficients", lambda: nodes.interpolate(values)),
        ("sphpipe.build, in memory", lambda: sphpipe.build(grid, method="matrix-free")),
    ):
        seconds = best(run)
        print(f"  {what}: {seconds * 1e3:.2f} ms, {seconds / unit:.1f} FFTs", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("degree", type=int, nargs="?", default=1024, help="N (default: 1024)")
    degree = parser.parse_args().degree
    warnings.simplefilter("ignore", SphpipeWarning)
    with dask.config.set(scheduler="synchronous"):
        report("I", EquiangularNodes(degree))
        report("G", LobattoNodes(degree))
