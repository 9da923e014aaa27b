"""``sphpipe demo``."""

import time
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Option

from sphpipe.cli.cluster import connect
from sphpipe.cli.plot_command import plot
from sphpipe.errors import SphpipeError

_CHECKED = 500


def demo(
    degree: Annotated[
        int, Option(min=2, max=2700, metavar="N", help="Degree of the generated model.")
    ] = 720,
    points: Annotated[
        int, Option(min=1, max=10**8, metavar="N", help="How many points.")
    ] = 1_000_000,
    workers: Annotated[
        int, Option(min=1, max=64, metavar="N", help="Processes in the local cluster.")
    ] = 2,
    picture: Annotated[
        str | None, Option(metavar="FILE", help="Also draw the field into this file.")
    ] = None,
) -> None:
    """Evaluate a generated model on Dask, and check the error."""
    import dask
    import dask.array as da
    import numpy as np

    from sphpipe.builder.build import build
    from sphpipe.models.generated import geoid_like
    from sphpipe.models.legendre import direct_sum
    from sphpipe.models.series import Series

    print(f"Model: generated, not real data. Random, geoid-like, of degree {degree}.")
    model = geoid_like(degree)
    rng, chunk = da.random.default_rng(1), min(-(-points // workers), 10**6)
    lat = da.degrees(da.arcsin(rng.uniform(-1, 1, points, chunks=chunk)))
    lon = rng.uniform(-180, 180, points, chunks=chunk)
    with TemporaryDirectory(prefix="sphpipe-demo-") as folder:
        began = time.perf_counter()
        field = build(model, f"{folder}/demo.zarr")
        print(f"Built a Zarr store in {time.perf_counter() - began:.1f} s.")
        field.evaluate(lat=0, lon=0)
        with connect(workers, None):
            lat, lon = dask.persist(lat, lon)
            lazy = field.evaluate(lat=lat, lon=lon)
            # The first run pays for the workers' imports.
            lazy.sum().compute()
            began = time.perf_counter()
            values = lazy.compute()
            seconds = time.perf_counter() - began
            lat, lon = dask.compute(lat, lon)
        print(
            f"Evaluated {points:,} points on a local Dask cluster of {workers} warm workers "
            f"in {seconds:.2f} s: {points / seconds:,.0f} points/s."
        )
        field.load()
        began = time.perf_counter()
        field.evaluate(lat=lat, lon=lon)
        print(f"In this process, loaded: {points / (time.perf_counter() - began):,.0f} points/s.")

        if picture:
            plot(f"{folder}/demo.zarr", picture, overwrite=True)

    some = slice(_CHECKED)
    truth = direct_sum(Series.of(model.c, model.s), lat[some], lon[some])
    error = np.abs(values[some] - truth).max()
    print(f"Measured error  {error:.1e} m  (against a direct sum at {len(lat[some])} points)")
    print(f"Error bound     {field.error_bound:.1e} m")
    if picture:
        print(f"A map of the field is in {picture}.")
    if not error <= field.error_bound:
        raise SphpipeError("The error is above its bound. That is a fault in sphpipe: report it.")
