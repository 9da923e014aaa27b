"""The kernels on one thread: speed against error, the machine's limits, and stability."""

import timeit

import numpy as np
from scipy import ndimage

import sphpipe
from benchmarks.speed.fields import DEGREE, LAT, LON, Case, evaluation
from benchmarks.speed.timing import best_time, duration, table
from sphpipe.kernels.design import FAMILIES, design_kernel

MILLION = 10**6


def array_of(field):
    return field._manifest.terms[0].array


def splines(case, field):
    """SciPy's rows, on the field's own grid, with the halo that the poles and date line need."""
    grid, pad = field.to_xarray().values, 24
    turned = np.roll(grid, 2 * DEGREE, axis=1)
    padded = np.vstack([turned[pad:0:-1], grid, turned[-2 : -pad - 2 : -1]])
    padded = np.pad(padded, ((0, 0), (pad, pad)), "wrap")
    places = np.array([LAT[:MILLION] + 90, LON[:MILLION]]) * DEGREE / 90 + pad
    for name, order in (("linear", 1), ("cubic spline", 3)):
        ready = ndimage.spline_filter(padded, order) if order > 1 else padded

        def call(_):
            return ndimage.map_coordinates(ready, places, order=order, prefilter=False)

        measured = duration(best_time(call, 2) / MILLION), f"{case.error(call(0)):.0e}"
        yield [f"SciPy, {name}", "", order + 1, f"{ready.nbytes / 1e6:.0f}", *measured, "none"]


def against_error(case, default):
    rows = list(splines(case, default))
    for eps in (1e-4, 1e-7, 1e-10):
        for name in FAMILIES:
            field = sphpipe.build(case.model, eps=eps, kernel=name)
            array, peak = array_of(field), np.abs(case.truth).max()
            seconds = best_time(evaluation(field, MILLION, 1), 4) / MILLION
            shape = array.kernel.lon.taps, f"{array.nbytes / 1e6:.0f}"
            errors = f"{case.field_error(field):.0e}", f"{field.error_bound / peak:.0e}"
            rows.append([f"`{name}`", f"{eps:.0e}", *shape, duration(seconds), *errors])
    header = ["Kernel", "`eps`", "Taps", "MB", "Per point", "Error", "Bound"]
    return "## Speed against error\n\n1e6 points, one thread.\n\n" + table(header, rows)


def limits(fields):
    square, block = np.ones((1000, 1000)), np.ones(1 << 25, np.int64)
    flops = 2e9 / best_time(lambda _: square @ square)
    bandwidth, rows = block.nbytes / best_time(lambda _: block.sum()), []
    near = {"lat": LAT[:MILLION] / 200, "lon": LON[:MILLION] / 400}
    for name, field in fields.items():
        array = array_of(field)
        lat, lon = array.kernel.lat, array.kernel.lon
        needed = 2 * ((lat.taps + 1) * lon.taps + lat.table.size + lon.table.size)
        window = lat.taps * (array.dtype.itemsize * (lon.taps - 1) + 64)
        cases = [
            ("Arithmetic: 1e6 points within a degree", needed / flops, MILLION, near),
            (
                "Memory, the whole grid: 1e6 points",
                array.nbytes / bandwidth / MILLION,
                MILLION,
                None,
            ),
            ("Memory, each window: 1e3 points", window / bandwidth, 1000, None),
        ]
        for label, least, count, points in cases:
            call = (lambda _: field.evaluate(**points)) if points else evaluation(field, count, 1)
            seconds = best_time(call, 5 if count == MILLION else 40) / count
            rows.append(
                [f"`{name}`", label, duration(least), duration(seconds), f"{seconds / least:.1f}"]
            )
    one = (
        min(timeit.repeat(lambda: fields["fitted"].evaluate(lat=48.2, lon=16.4), number=2000))
        / 2000
    )
    return (
        f"## The machine's limits\n\nOne core multiplies matrices at {flops / 1e9:.0f} GFLOP/s and "
        f"reads memory at {bandwidth / 1e9:.0f} GB/s. One point takes {duration(one)} "
        "a call.\n\n" + table(["Kernel", "Limit", "Least per point", "Measured", "Ratio"], rows)
    )


def stability(fitted):
    """What noise of ±1 at the nodes does to the result: Ivanov and Petrushev (2016), §3.5.4."""
    rng, rows = np.random.default_rng(2), []
    for name, family in FAMILIES.items():
        kernel = (
            fitted if name == "fitted" else design_kernel(1e-7, (family.oversampling,) * 2, name)
        )
        y, x = (w.whole_weights(rng.uniform(size=2000)) for w in (kernel.lat, kernel.lon))
        noise = rng.choice([-1.0, 1.0], (2000, y.shape[1], x.shape[1]))
        seen = np.abs(np.einsum("pi,pij,pj->p", y, noise, x))
        figures = np.sqrt((seen**2).mean()), seen.max(), kernel.norm
        rows.append([f"`{name}`", f"{family.oversampling:g}", *(f"{f:.1f}" for f in figures)])
    header = ["Kernel", "Oversampling", "Root mean square", "Largest of 2,000", "Bound"]
    intro = "What random noise of ±1 in the grid's values does to the result, at `eps=1e-7`."
    return f"## Stability\n\n{intro}\n\n" + table(header, rows)


def measure(*_):
    case = Case()
    fields = {name: sphpipe.build(case.model, kernel=name) for name in ("fitted", "nufft")}
    default = fields["fitted"]
    return "\n".join(
        [against_error(case, default), limits(fields), stability(array_of(default).kernel)]
    )
