"""Legendre sums that keep their digits near the poles, where the usual recurrence does not.

That recurrence runs on cos θ, whose rounding moves a ring by 1e-16 / θ. This one runs on
1 − cos θ and on the differences between successive degrees, as in Reinsch's form of Clenshaw's.
"""

from __future__ import annotations

import math

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.kernels.compile import compiled
from sphpipe.models.series import Series

# Values below float64's range are carried as a number times a power of two.
_SHIFT = 400
_CHECK_EVERY = 16


def ring_sums(series: Series, colatitudes: FloatArray) -> ComplexArray:
    """Fourier coefficients of rings, of shape (north or south, ring, order).

    Colatitudes are in radians from the nearer pole.
    """
    degree = series.degree
    # Higher orders have died away this close to a pole.
    orders = min(degree, int(degree * math.sin(colatitudes.max()) + max(100, degree / 100))) + 1
    sums = np.zeros((2, len(colatitudes), orders), complex)
    _fill(series.alm, degree, np.sin(colatitudes), 2 * np.sin(colatitudes / 2) ** 2, sums)
    return sums


@compiled
def _fill(
    alm: ComplexArray, degree: int, sine: FloatArray, versine: FloatArray, sums: ComplexArray
) -> None:
    rings = sine.size
    sectoral, sectoral_power = np.full(rings, 1 / math.sqrt(4 * math.pi)), np.zeros(rings, np.int64)
    for m in range(sums.shape[2]):
        if m:
            sectoral *= -math.sqrt((2 * m + 1) / (2 * m)) * sine
            for ring in range(rings):
                if abs(sectoral[ring]) < 2.0**-_SHIFT:
                    sectoral[ring] *= 2.0**_SHIFT
                    sectoral_power[ring] -= _SHIFT
        value, change, power = sectoral.copy(), np.zeros(rings), sectoral_power.copy()
        # Real and imaginary parts of the terms that are even, then odd, about the equator.
        parts = np.zeros((4, rings))
        row = m * (2 * degree + 1 - m) // 2
        for n in range(m, degree + 1):
            a, odd = alm[row + n], (n - m) % 2
            real, imaginary = parts[2 * odd], parts[2 * odd + 1]
            growth = math.sqrt((2 * n + 3) * (n + m + 1) / ((2 * n + 1) * (n - m + 1)))
            keep, bend = growth * (n - m) / (n + m + 1), growth * (2 * n + 1) / (n + m + 1)
            for ring in range(rings):
                real[ring] += a.real * value[ring]
                imaginary[ring] += a.imag * value[ring]
                change[ring] = keep * change[ring] - bend * versine[ring] * value[ring]
                value[ring] = growth * value[ring] + change[ring]
            if n % _CHECK_EVERY == 0:
                for ring in range(rings):
                    if power[ring] < 0 and abs(value[ring]) > 1:
                        value[ring] *= 2.0**-_SHIFT
                        change[ring] *= 2.0**-_SHIFT
                        for part in range(4):
                            parts[part, ring] *= 2.0**-_SHIFT
                        power[ring] += _SHIFT
        for ring in range(rings):
            scale = 2.0 ** float(power[ring])
            even = complex(parts[0, ring], parts[1, ring]) * scale
            uneven = complex(parts[2, ring], parts[3, ring]) * scale
            sums[0, ring, m], sums[1, ring, m] = even + uneven, even - uneven
