"""Made-up series and points, with their true values."""

import numpy as np
from ducc0 import sht

import sphpipe
from sphpipe.models.series import Series

DEGREE, MOST, CHECKED = 2160, 10**7, 10**5
_RNG = np.random.default_rng(1)
LAT, LON = np.degrees(np.arcsin(_RNG.uniform(-1, 1, MOST))), _RNG.uniform(0, 360, MOST)
LOC = np.radians(np.column_stack([90 - LAT, LON]))


def fresh(count, repeat):
    """Other points for each repeat, as far as there are any."""
    first = repeat * count % MOST
    return slice(first, first + count)


class Case:
    """A random series whose coefficients fall as n to the power −`slope`."""

    def __init__(self, degree=DEGREE, slope=2):
        size, self.degree = degree + 1, degree
        c, s = np.tril(np.random.default_rng(0).normal(size=(2, size, size)))
        c, s = (x / np.maximum(np.arange(size), 1.0)[:, None] ** slope for x in (c, s))
        self.model, self.alm = sphpipe.Model.from_arrays(c, s), Series.of(c, s).alm
        self.truth = self.synthesis(slice(CHECKED), 1, 1e-12)

    def synthesis(self, some, threads, eps=1e-7):
        options = {"spin": 0, "lmax": self.degree, "epsilon": eps, "nthreads": threads}
        return sht.synthesis_general(alm=self.alm[None], loc=LOC[some], **options)[0]

    def error(self, values, where=True):
        """Of the values at the first points, relative to the largest true one."""
        return (
            np.abs(values[:CHECKED] - self.truth).max(where=where, initial=0)
            / np.abs(self.truth).max()
        )

    def field_error(self, field):
        return self.error(field.evaluate(lat=LAT[:CHECKED], lon=LON[:CHECKED]))


def evaluation(field, count, threads):
    """A call for `best_time` that evaluates a field at fresh points."""

    def call(repeat):
        some = fresh(count, repeat)
        return field.evaluate(lat=LAT[some], lon=LON[some], threads=threads)

    return call
