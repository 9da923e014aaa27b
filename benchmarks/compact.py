"""The size of a compact store of a generated geoid of degree 2190, and its measured error."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import sphpipe
from sphpipe.models.generated import geoid_like
from sphpipe.models.legendre import direct_sum
from sphpipe.models.series import Series

if __name__ == "__main__":
    model, rng = geoid_like(2190), np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, 10**6))), rng.uniform(-180, 180, 10**6)
    truth = direct_sum(Series.of(model.c, model.s), lat[:2000], lon[:2000])
    for compact in (True, False):
        with TemporaryDirectory() as folder:
            field = sphpipe.build(model, folder, tolerance=0.36e-3, compact=compact)
            size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
            error = np.abs(field.load().evaluate(lat=lat[:2000], lon=lon[:2000]) - truth).max()
            began = time.perf_counter()
            field.evaluate(lat=lat, lon=lon, threads=1)
            print(
                f"compact={compact}: {size / 1e6:.1f} MB, bound {field.error_bound * 1e3:.3f} mm, "
                f"error {error * 1e3:.3f} mm, {(time.perf_counter() - began) * 1e3:.0f} ns a point"
            )
