"""A HEALPix map beside healpy's bilinear look-up, on one thread: ``python -m benchmarks.healpix``.

The map has nside 1024, and a flat spectrum to degree 2048. There are 1e7 points.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import healpy

import sphpipe
from benchmarks.speed.fields import LOC, MOST, Case, evaluation
from benchmarks.speed.timing import best_time, best_times
from sphpipe.threads import using_threads

NSIDE = 1024

case, (colatitude, lon) = Case(2 * NSIDE, 0), LOC.T.copy()
values = healpy.alm2map(case.alm, NSIDE, lmax=case.degree)
for kernel in None, "nufft":
    fields = []
    with using_threads(1):
        built = best_time(lambda _: fields.append(sphpipe.build(values, kernel=kernel)), 1)
    ours, peer = (
        evaluation(fields[0], MOST, 1),
        lambda _: healpy.get_interp_val(values, colatitude, lon),
    )
    times, errors = best_times([ours, peer]), [case.error(call(0)) for call in (ours, peer)]
    bound = fields[0].error_bound / abs(case.truth).max()
    print(f"{kernel or 'default'}: built in {built:.0f} s, bound {bound:.1e}")
    print(f"  sphpipe {times[0]:.2f} s, error {errors[0]:.1e}")
    print(f"  healpy {times[1]:.2f} s, error {errors[1]:.1e}: {times[1] / times[0]:.1f} as long")
