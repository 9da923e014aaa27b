"""Measurements within one process."""

import timeit
from importlib.util import find_spec

import numpy as np
import xarray as xr
from ducc0 import sht
from scipy import ndimage

import sphpipe
from benchmarks.speed.timing import best_time, ratio, table
from sphpipe.kernels.design import FAMILIES, design_kernel
from sphpipe.models.series import Series
from sphpipe.threads import using_threads

DEGREE, MILLION, CHECKED = 2160, 10**6, 10**5


def flat_spectrum(degree):
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, degree + 1, degree + 1)))
    return c, s


class Bench:
    """The model, the points, and what the picture shows."""

    def __init__(self):
        rng, self.arrays = np.random.default_rng(1), flat_spectrum(DEGREE)
        self.lat = np.degrees(np.arcsin(rng.uniform(-1, 1, 10**7)))
        self.lon = rng.uniform(0, 360, 10**7)
        self.loc = np.radians(np.column_stack([90 - self.lat, self.lon]))
        self.model, self.alm = sphpipe.Model.from_arrays(*self.arrays), Series.of(*self.arrays).alm
        self.fields = {k: sphpipe.build(self.model, kernel=k) for k in ("needlet", "nufft")}
        self.peak = self.fields["needlet"]._manifest.terms[0].accuracy.peak
        self.truth = self.ducc(CHECKED, 1e-12, 2)
        # (label, error, ns a point), and ns a point by label and by count or degree.
        self.tradeoff, self.by_count, self.by_degree = [], {}, {}

    def ducc(self, count, eps=1e-7, threads=1, alm=None, degree=DEGREE):
        options = {"spin": 0, "lmax": degree, "epsilon": eps, "nthreads": threads}
        alm = self.alm if alm is None else alm
        return sht.synthesis_general(alm=alm[None], loc=self.loc[:count], **options)[0]

    def ours(self, field, count, threads=1, fresh=True):
        def call(repeat):
            some = slice(fresh * repeat * count % 10**7, None)
            field.evaluate(lat=self.lat[some][:count], lon=self.lon[some][:count], threads=threads)

        call(9)
        return best_time(call, 3 if count > MILLION else 5 if count == MILLION else 9)

    def error(self, values):
        return np.abs(values[:CHECKED] - self.truth).max() / self.peak

    def field_error(self, field):
        return self.error(field.evaluate(lat=self.lat[:CHECKED], lon=self.lon[:CHECKED]))

    def against_ducc(self):
        rows, cases = [], [(1000, True), (1000, False), (MILLION, True), (10**7, True)]
        for threads in (1, 2):
            peer = {
                count: best_time(lambda _: self.ducc(count, threads=threads), 2)
                for count in (1000, MILLION, 10**7)
            }
            rows.append(["ducc0", threads, *(f"{peer[n]:.2f} s" for n, _ in cases)])
            for name, field in self.fields.items():
                ours = [self.ours(field, count, threads, fresh) for count, fresh in cases]
                cells = zip(ours, cases, strict=True)
                rows.append(
                    [name, threads]
                    + [f"**{ratio(peer[n] / t)}×**, {t / n * 1e9:.0f} ns" for t, (n, _) in cells]
                )
                if threads == 1:
                    self.by_count[name] = {1000: ours[0], MILLION: ours[2], 10**7: ours[3]}
                    self.by_count[name] |= {n: self.ours(field, n) for n in (10, 10**4, 10**5)}
                    self.by_count["ducc0"] = peer
        header = ["", "Threads", "1e3 points", "The same 1e3 again", "1e6", "1e7"]
        return "## Beside ducc0\n\nTimes as fast, and time per point.\n\n" + table(header, rows)

    def against_interpolators(self):
        grid = self.fields["needlet"].to_xarray().compute()
        lat, lon, step = self.lat[:MILLION], self.lon[:MILLION], 90 / DEGREE
        # The peers get the halo that they need to be right at the poles and the date line.
        turned, pad = np.roll(grid.values, 2 * DEGREE, axis=1), 24
        padded = np.vstack([turned[pad:0:-1], grid.values, turned[-2 : -pad - 2 : -1]])
        padded = np.pad(padded, ((0, 0), (pad, pad)), "wrap")
        places = np.array([lat + 90, lon]) / step + pad
        axes = {k: (np.arange(n) - pad) * step for k, n in zip("yx", padded.shape, strict=True)}
        labelled = xr.DataArray(padded, axes)
        points = {"y": xr.DataArray(lat + 90, dims="p"), "x": xr.DataArray(lon, dims="p")}
        splines = ndimage.spline_filter(padded, 3)
        peers = {
            "SciPy, linear": lambda: ndimage.map_coordinates(padded, places, order=1),
            "SciPy, cubic": lambda: ndimage.map_coordinates(splines, places, prefilter=False),
            "xarray, linear": lambda: labelled.interp(points).values,
        }
        if find_spec("pyinterp"):
            import pyinterp

            theirs = pyinterp.Grid2D(pyinterp.Axis(axes["y"]), pyinterp.Axis(axes["x"]), padded)
            peers["pyinterp, bicubic"] = lambda: pyinterp.bicubic(
                theirs, lat + 90, lon, num_threads=1
            )
        for name, call in peers.items():
            results = []
            seconds = best_time(lambda _: results.append(call()), 2)
            self.tradeoff.append((name, self.error(results[0]), seconds))
        for eps in (1e-4, 1e-7, 1e-10):
            seconds = best_time(lambda _: self.ducc(MILLION, eps), 2)
            self.tradeoff.append(("ducc0", self.error(self.ducc(CHECKED, eps, 2)), seconds))
            for name in FAMILIES:
                own = self.fields.get(name) if eps == 1e-7 else None
                field = own or sphpipe.build(self.model, eps=eps, kernel=name)
                self.tradeoff.append((name, self.field_error(field), self.ours(field, MILLION)))
        labels = [*peers, *(f"{k}, eps 1e-{d}" for d in (4, 7, 10) for k in ("ducc0", *FAMILIES))]
        rows = [
            [label, f"{seconds * 1e3:.0f} ns", f"{error:.1e}"]
            for label, (_, error, seconds) in zip(labels, self.tradeoff, strict=True)
        ]
        return (
            "## Speed against error\n\n1e6 points, one thread. The interpolators read the same "
            "grid, of oversampling 2.\n\n"
            + table(["", "Per point", "Error"], rows)
            + "\n![Speed against error, points and degree](images/speed.png)\n"
        )

    def limits(self):
        field = self.fields["needlet"]
        kernel, values = field._manifest.terms[0].array.kernel, field._tiles[0].values
        square = np.ones((1000, 1000))
        flops = 2e9 / best_time(lambda _: square @ square)
        bandwidth = values.nbytes / best_time(lambda _: values.view(np.int64).sum())
        needed = 2 * (kernel.lat.taps + 1) * kernel.lon.taps
        needed += 2 * sum(window.table.size for window in (kernel.lat, kernel.lon))
        near = {"lat": self.lat[:MILLION] / 200, "lon": self.lon[:MILLION] / 400, "threads": 1}
        cached = best_time(lambda _: field.evaluate(**near)) * 1e3
        lines = 64 * kernel.lat.taps * (kernel.lon.taps + 7) / 8
        times = self.by_count["needlet"]
        cases = [
            ("Arithmetic: 1e6 points within a degree", needed / flops * 1e9, cached),
            (
                "Memory, the whole grid: 1e6 points",
                values.nbytes / bandwidth * 1e3,
                times[MILLION] * 1e3,
            ),
            ("Memory, each window: 1e3 points", lines / bandwidth * 1e9, times[1000] * 1e6),
        ]
        rows = [[name, f"{a:.0f} ns", f"{b:.0f} ns", f"{b / a:.1f}"] for name, a, b in cases]
        return (
            f"## The machine's limits\n\nOne core multiplies matrices at {flops / 1e9:.0f} "
            f"GFLOP/s and reads memory at {bandwidth / 1e9:.0f} GB/s. For the needlet:\n\n"
            + table(["Limit", "Least per point", "Measured", "Ratio"], rows)
        )

    def other_cases(self):
        rows, lat, lon = [], self.lat, self.lon
        for name in self.fields:

            def whole(_):
                with using_threads(1):
                    model = sphpipe.Model.from_arrays(*self.arrays)
                    sphpipe.build(model, kernel=name).evaluate(lat=lat, lon=lon)

            ours, peer = best_time(whole, 2), best_time(lambda _: self.ducc(10**7), 2)
            label = f"From coefficients to 1e7 values, build included, {name}"
            rows.append([label, f"{ours:.2f} s", f"ducc0, {peer:.2f} s", ratio(peer / ours)])
        self.by_degree = {k: {DEGREE: self.by_count[k][MILLION]} for k in ("needlet", "ducc0")}
        for degree in (360, 5400):
            arrays = flat_spectrum(degree)
            alm = Series.of(*arrays).alm
            ours = self.ours(sphpipe.build(sphpipe.Model.from_arrays(*arrays)), MILLION)
            peer = best_time(
                lambda _: self.ducc(MILLION, alm=alm, degree=degree), 1 + (degree < DEGREE)
            )
            self.by_degree["needlet"][degree], self.by_degree["ducc0"][degree] = ours, peer
            label = f"Degree {degree}, 1e6 points"
            rows.append([label, f"{ours:.2f} s", f"ducc0, {peer:.2f} s", ratio(peer / ours)])
        field = self.fields["needlet"]
        ours, peer = (
            min(timeit.repeat(call, number=2000, repeat=5)) / 2000
            for call in (lambda: field.evaluate(lat=48.2, lon=16.4), lambda: np.sin(48.2))
        )
        took = f"`numpy.sin`, {peer * 1e9:.0f} ns"
        rows.append(["One scalar", f"{ours * 1e6:.1f} µs", took, f"1/{ours / peer:.0f}"])
        header = ["On one thread", "sphpipe", "Peer", "Times as fast"]
        return "## Other cases\n\n" + table(header, rows)


def stability():
    """What noise of ±1 at the nodes does to the result: Ivanov and Petrushev (2016), §3.5.4."""
    rng, rows = np.random.default_rng(2), []
    for name, family in FAMILIES.items():
        kernel = design_kernel(1e-7, (family.oversampling,) * 2, name)
        y, x = (w.whole_weights(rng.uniform(size=2000)) for w in (kernel.lat, kernel.lon))
        noise = rng.choice([-1.0, 1.0], (2000, y.shape[1], x.shape[1]))
        seen = np.abs(np.einsum("pi,pij,pj->p", y, noise, x))
        figures = np.sqrt((seen**2).mean()), seen.max(), kernel.norm
        rows.append(
            [name, f"{family.oversampling:g}", kernel.lat.taps, *(f"{f:.1f}" for f in figures)]
        )
    header = ["Kernel", "Oversampling", "Taps", "Root mean square", "Largest of 2,000", "Bound"]
    intro = "What random noise of ±1 in the grid's values does to the result, at `eps=1e-7`."
    return f"## Stability\n\n{intro}\n\n" + table(header, rows)
