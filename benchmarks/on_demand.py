"""Values from a model in one step, beside pyharm: ``python -m benchmarks.on_demand MODEL``.

MODEL is EGM2008 of degree 2190, as a name or a file. Every run starts with an empty cache, unless
it is called a second one. `--points` is a table of check points with the columns lat, lon, height,
geoid_m, gravity_east, gravity_north and gravity_up.
"""

import argparse
import json
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd

import sphpipe
import sphpipe.on_demand.source  # Imports are not timed, for either library.
from benchmarks.speed.gravity import PEER_COUNT, Pyharm, points_in
from benchmarks.speed.timing import peak_memory
from sphpipe.threads import using_threads

PLANS = ("direct", "transform", "tiles")
SURVEY, TOPS = 10**6, {"geoid": 0, "gravity": 6000}
# A direct sum that would take longer is timed on fewer points, and scaled.
MOST_DIRECT = 2000


@contextmanager
def empty_cache():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SPHPIPE_CACHE_DIR"] = folder
        yield


class Log(logging.Handler):
    """The plan that ran, and how many bands it computed."""

    def __init__(self):
        super().__init__()
        self.plan, self.bands = "", 0
        logging.getLogger("sphpipe").setLevel(logging.DEBUG)
        logging.getLogger("sphpipe").addHandler(self)

    def emit(self, record):
        words = record.getMessage().split()
        self.bands += words[0] == "Computed"
        if words[0] == "Plan":
            self.plan = words[1].rstrip(":")


def timed(function, budget=1.5):
    """The least time of as many calls as fit the budget, up to five."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        with empty_cache():
            start = time.perf_counter()
            function()
            times.append(time.perf_counter() - start)
    return min(times)


def check(model, table):
    print("Largest difference from the check points")
    gravity = table[["gravity_east", "gravity_north", "gravity_up"]].to_numpy()
    for plan in PLANS:
        with empty_cache():
            at = {"lat": table.lat, "lon": table.lon, "plan": plan}
            geoid = sphpipe.evaluate(model, **at, quantity="geoid")
            vector = sphpipe.evaluate(model, **at, height=table.height, quantity="gravity")
        errors = 1e3 * abs(geoid - table.geoid_m).max(), 1e5 * abs(vector.values - gravity).max()
        print(f"  {plan:9}  geoid {errors[0]:.2g} mm, gravity {errors[1]:.2g} mGal")


def survey_run(source, threads):
    """One run from the file, in a process of its own, so that its memory can be measured."""
    log, points = Log(), points_in("box", SURVEY)
    # Numba imports most of itself at the first call.
    sphpipe.evaluate(sphpipe.Model.from_arrays([[1.0]], [[0.0]]), lat=0, lon=0)
    start = time.perf_counter()
    values = sphpipe.evaluate(source, **points, quantity="gravity", threads=threads)
    seconds = time.perf_counter() - start
    memory = peak_memory()
    some = {name: x[:PEER_COUNT] for name, x in points.items()}
    exact = sphpipe.evaluate(source, **some, quantity="gravity", plan="direct")
    error = abs(values[:, :PEER_COUNT] - exact).max()
    print(json.dumps([seconds, memory, log.bands, error]))


def survey(source, model):
    peer = timed(Pyharm(model, points_in("box", PEER_COUNT)).gravity, 3)
    peer *= SURVEY / PEER_COUNT
    print(f"Gravity at {SURVEY:,} points in 5° × 5°, from the file; pyharm would take {peer:.0f} s")
    for threads in (1, 2):
        with empty_cache():
            for run in ("first", "second"):
                command = [sys.executable, "-m", __spec__.name, source, "--child", str(threads)]
                seconds, memory, bands, error = json.loads(subprocess.check_output(command))
                print(
                    f"  {threads} thread(s), {run} run: {seconds:.2f} s, 1/{peer / seconds:.0f} of "
                    f"pyharm, {memory / 1e9:.2f} GB, {bands} bands computed, "
                    f"{1e5 * error:.1g} mGal from a direct sum"
                )


def ten_points(model):
    points = points_in("globe", 10)
    peer = timed(Pyharm(model, points).gravity)
    ours = timed(lambda: sphpipe.evaluate(model, **points, quantity="gravity", threads=1))
    print(f"Gravity at 10 points, from coefficients: {ours:.3f} s, pyharm {peer:.3f} s")


def built_first(model, extent, count, quantity, threads):
    """The same values from a build in memory, for just the points' heights and region."""
    points = points_in(extent, count, TOPS[quantity])
    options = {"heights": (0, TOPS[quantity])} if TOPS[quantity] else {}
    if extent == "box":
        options["region"] = tuple(f(points[x]) for x in ("lon", "lat") for f in (np.min, np.max))
    with using_threads(threads):
        return sphpipe.build(model, quantity=quantity, **options).evaluate(**points)


def choices(model, counts, quantities, threads):
    log = Log()
    print("Seconds by plan, and auto's over the best and over a build first; ~ is scaled")
    for quantity in quantities:
        for extent in ("box", "globe"):
            for count in counts:

                def run(plan, count=count):
                    points = points_in(extent, count, TOPS[quantity])
                    options = {"quantity": quantity, "plan": plan, "threads": threads}
                    return timed(lambda: sphpipe.evaluate(model, **points, **options))

                auto = run("auto")
                chosen, some = log.plan, min(count, MOST_DIRECT)
                if some == count or count <= 10**5:
                    direct = run("direct", some) * count / some
                else:
                    direct = math.inf
                seconds = {"direct": direct} | {plan: run(plan) for plan in PLANS[1:]}
                shown = {name: f"{x:.3g}" if x < math.inf else "-" for name, x in seconds.items()}
                built = timed(lambda: built_first(model, extent, count, quantity, threads))
                shown["direct"] = "~" * (some < count <= 10**5) + shown["direct"]
                print(
                    f"  {quantity:7} {extent:5} {count:>10,}  "
                    + "  ".join(f"{name} {text:>6}" for name, text in shown.items())
                    + f"  auto {auto:6.3g} ({chosen})  {auto / min(seconds.values()):.2f}"
                    + f"  built first {built:6.3g}  {auto / built:.2f}",
                    flush=True,
                )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--points")
    parser.add_argument("--counts", type=float, nargs="*", default=[1, 100, 1e3, 1e4, 1e6, 1e7])
    parser.add_argument("--quantities", nargs="*", default=["geoid", "gravity"])
    parser.add_argument("--threads", type=int, default=2, help="for the comparison of plans")
    parser.add_argument("--child", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        return survey_run(options.model, options.child)
    model = sphpipe.read_model(options.model)
    # Numba compiles each kernel once on a machine.
    for quantity in ("geoid", "gravity"):
        points = points_in("box", 10, TOPS[quantity])
        timed(lambda: sphpipe.evaluate(model, **points, quantity=quantity, plan="tiles"), 1e-9)
    if options.points:
        check(model, pd.read_csv(options.points))
    ten_points(model)
    survey(options.model, model)
    choices(model, [int(x) for x in options.counts], options.quantities, options.threads)


if __name__ == "__main__":
    main()
