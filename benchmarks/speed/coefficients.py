"""One query, from coefficients.

`sphpipe.evaluate` with an empty cache, beside ducc0's `synthesis_general`. Both start from
coefficients in memory, and the times are for the whole call.
"""

import os

import sphpipe
from benchmarks.speed.fields import CHECKED, LAT, LON, Case
from benchmarks.speed.timing import Row, best_times, count_text


def measure(threads, _, folder):
    rows = []
    for degree, count, repeats in ((2160, 10**7, 3), (360, 10**6, 7)):
        case = Case(degree)

        def ours(repeat, count=count):
            os.environ["SPHPIPE_CACHE_DIR"] = str(folder / f"{degree}-{repeat}")
            return sphpipe.evaluate(case.model, lat=LAT[:count], lon=LON[:count], threads=threads)

        errors = case.error(ours(-1)), case.error(case.synthesis(slice(CHECKED), threads))
        times = best_times([ours, lambda _: case.synthesis(slice(count), threads)], repeats)
        label = f"Degree {degree}, {count_text(count)} points"
        rows.append(Row(label, threads, times[0], errors[0], "ducc0", times[1], errors[1]))
    return rows
