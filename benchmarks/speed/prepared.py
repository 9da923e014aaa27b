"""Prepared once, asked many times.

Our field is built and in memory. ducc0's `totalconvolve.Interpolator` has its grid ready too.
FINUFFT only sorts the points and interpolates a ready grid of half the double Fourier sphere, by
its own timers. It has no real type, so it could carry a second field in that time. Its error is
that of its whole transform. Times are for one point.
"""

import ctypes
import os
import re
from contextlib import contextmanager
from tempfile import TemporaryFile

import numpy as np
from ducc0.totalconvolve import Interpolator
from scipy import fft

import sphpipe
from benchmarks.speed.fields import CHECKED, DEGREE, LOC, Case, evaluation, fresh
from benchmarks.speed.timing import Row, best_times, count_text

# Rounds, and calls of each side in a round.
COUNTS = {10**3: (5, 12), 10**6: (7, 1), 10**7: (3, 1)}
# By the slope of the spectrum: each kernel's label.
KERNELS = {
    2: {None: "Default kernel", "nufft": "`nufft` kernel"},
    0: {None: "Default kernel, flat spectrum"},
}


def interpolator(case, threads):
    beam = np.sqrt((2 * np.arange(DEGREE + 1) + 1) / (4 * np.pi)).astype(complex)
    options = {"npoints": 10**9, "epsilon": 1e-7, "sigma_min": 1.9, "sigma_max": 2.1}
    peer = Interpolator(case.alm[None], beam[None], False, DEGREE, 0, **options, nthreads=threads)
    angles = np.column_stack([LOC, np.zeros(len(LOC))])

    def call(some):
        return peer.interpol(angles[some])[0]

    return call, case.error(call(slice(CHECKED)))


@contextmanager
def printed():
    """Catch what C code prints, as the one item of a list."""
    text, terminal = [], os.dup(1)
    with TemporaryFile("w+") as file:
        os.dup2(file.fileno(), 1)
        yield text
        ctypes.CDLL(None).fflush(None)
        os.dup2(terminal, 1)
        os.close(terminal)
        file.seek(0)
        text.append(file.read())


def finufft_step(case, threads):
    import finufft
    from ducc0 import sht

    colatitude, lon = LOC.T.copy()
    shape = {"ntheta": DEGREE + 2, "nphi": 2 * DEGREE + 2}
    grid = sht.synthesis_2d(alm=case.alm[None], spin=0, lmax=DEGREE, geometry="CC", **shape)[0]
    modes = fft.fft2(np.vstack([grid, np.roll(grid[-2:0:-1], DEGREE + 1, 1)]), norm="forward")
    options = {"eps": 1e-7, "isign": 1, "upsampfac": 2.0, "nthreads": threads}
    whole = finufft.nufft2d2(colatitude[:CHECKED], lon[:CHECKED], modes, modeord=1, **options)

    ready = np.ones((2 * DEGREE + 32, 4 * DEGREE), complex)
    with printed():
        plan = finufft.Plan(2, ready.shape, spreadinterponly=1, debug=1, **options)
    colatitude *= 1.99

    def seconds(some):
        # Each call also spends half a second on a work array that this step does not use.
        with printed() as lines:
            plan.setpts(colatitude[some], lon[some])
            plan.execute(ready)
        sort, interpolation = re.findall(r"(?:sort \(.*\)|tot interp):\s+(\S+) s", lines[0])
        return float(sort) + float(interpolation)

    return seconds, case.error(whole.real)


def measure(threads, *_):
    rows = []
    for slope, kernels in KERNELS.items():
        case = Case(slope=slope)
        peers = {"ducc0": interpolator(case, threads)}
        if "nufft" in kernels:
            peers["FINUFFT"] = finufft_step(case, threads)
        fields = {name: sphpipe.build(case.model, kernel=name) for name in kernels}
        errors = {name: case.field_error(field) for name, field in fields.items()}
        for count, repeats in COUNTS.items():
            calls = [evaluation(field, count, threads) for field in fields.values()]
            calls.append(lambda n: peers["ducc0"][0](fresh(count, n)))
            times = dict(zip([*fields, "ducc0"], best_times(calls, *repeats), strict=True))
            if "FINUFFT" in peers:
                times["FINUFFT"] = min(peers["FINUFFT"][0](fresh(count, n)) for n in range(3))
            for name, label in kernels.items():
                ours = f"{label}, {count_text(count)} points", threads, times[name] / count
                rows += [
                    Row(*ours, errors[name], peer, times[peer] / count, error)
                    for peer, (_, error) in peers.items()
                    if peer == "ducc0" or name == "nufft"
                ]
    order = [label for kernels in KERNELS.values() for label in kernels.values()]
    return sorted(
        rows, key=lambda row: (order.index(row.case.rpartition(", ")[0]), row.peer.lower())
    )
