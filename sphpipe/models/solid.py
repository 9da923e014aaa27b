"""Series of outer solid harmonics, Σ (R/r)ⁿ⁺¹ aₙₘ Yₙₘ: their derivatives, and sums at points.

A Cartesian derivative of such a series is another one, of one degree more. So each component of a
vector or tensor is a plain scalar field, with nothing special at the poles: Cunningham (1970).
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sphpipe.arrays import ComplexArray, FloatArray
from sphpipe.kernels.compile import compiled
from sphpipe.models.series import Series

_POINTS_AT_ONCE = 128


def derivative(series: Series, axes: str, radius: float) -> Series:
    """The series differentiated along each of `axes`, such as "xz". R is `radius`, in metres."""
    for axis in axes:
        alm = np.zeros((series.degree + 2) * (series.degree + 3) // 2, complex)
        _differentiate(series.alm, series.degree, "xyz".index(axis), 1 / radius, alm)
        series = Series.packed(alm)
    return series


@compiled
def _differentiate(
    alm: ComplexArray, degree: int, axis: int, scale: float, out: ComplexArray
) -> None:
    roots = root_tables(degree, scale)
    for m in range(degree + 2):
        row = m * (2 * degree + 5 - m) // 2
        differentiate_order(alm, degree, axis, m, roots, out[row : row + degree + 2 - m])


@compiled
def root_tables(degree: int, scale: float) -> FloatArray:
    """The factors of `differentiate_order`: √k, √(k(k + 1)), and scale × √((2k + 1) / (2k + 3))."""
    roots = np.empty((3, 2 * degree + 4))
    for k in range(roots.shape[1]):
        roots[0, k], roots[1, k] = math.sqrt(k), math.sqrt(k * (k + 1.0))
        roots[2, k] = scale * math.sqrt((2 * k + 1) / (2 * k + 3))
    return roots


@compiled
def differentiate_order(
    alm: ComplexArray, degree: int, axis: int, m: int, roots: FloatArray, out: ComplexArray
) -> None:
    """Order m of the derivative along x, y or z, for degrees m to degree + 1."""
    row, count = m * (2 * degree + 3 - m) // 2, degree + 1 - m
    if axis == 2:
        own, less, more, norm, target = (
            alm[row:],
            roots[0, 1:],
            roots[0, 2 * m + 1 :],
            roots[2, m:],
            out[1:],
        )
        out[0] = 0
        for k in range(count):
            size = -less[k] * more[k] * norm[k]
            target[k] = complex(size * own[k].real, size * own[k].imag)
        return
    # ∂x + i∂y raises the order, and ∂x − i∂y lowers it. ∂y is their difference over 2i.
    if m:
        below, pair, norm = alm[row - count - 1 :], roots[1, 2 * m - 1 :], roots[2, m - 1 :]
        for k in range(count + 1):
            size = 0.5 * pair[k] * norm[k]
            real, imaginary = size * below[k].real, size * below[k].imag
            out[k] = complex(imaginary, -real) if axis else complex(real, imaginary)
    else:
        out[:] = 0
    above, pair, norm, target = alm[row + count :], roots[1, 1:], roots[2, m + 1 :], out[2:]
    for k in range(count - 1):
        size = 0.5 * pair[k] * norm[k]
        real, imaginary = size * above[k].real, size * above[k].imag
        target[k] += complex(imaginary, -real) if axis else complex(-real, -imaginary)
    for k in range(0 if m else count + 1):
        # Order −1 is the conjugate of order 1, and adds as much again.
        out[k] = 2 * out[k].real


def stacked(series: Sequence[Series]) -> ComplexArray:
    """Several series as one table of shape (series, order, degree), for `solid_sums`."""
    degree = max(each.degree for each in series)
    table = np.zeros((len(series), degree + 1, degree + 1), complex)
    for k, each in enumerate(series):
        table[k][np.triu_indices(each.degree + 1)] = each.alm
    # Each order above zero stands for its negative too.
    table[:, 1:] *= 2
    orders = np.flatnonzero(table.any(axis=(0, 2)))
    return np.ascontiguousarray(table[:, : orders.max(initial=0) + 1])


def solid_sums(
    table: ComplexArray, radius: float, x: FloatArray, y: FloatArray, z: FloatArray
) -> FloatArray:
    """Sum a low-degree `stacked` table at Cartesian points in metres: shape (series, points).

    A value does not depend on the other points.
    """
    out = np.empty((len(table), len(x)))
    _sum(table, x / radius, y / radius, z / radius, out)
    return out


@compiled
def _sum(table: ComplexArray, x: FloatArray, y: FloatArray, z: FloatArray, out: FloatArray) -> None:
    count, orders, degrees = table.shape
    size = _POINTS_AT_ONCE
    # The point's mirror image in the unit sphere, and the square of its distance.
    px, py, pz, p2 = np.ones(size), np.ones(size), np.ones(size), np.ones(size)
    first_re, first_im, re, im = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    last_re, last_im, sums = np.empty(size), np.empty(size), np.empty((count, size))
    for start in range(0, x.size, size):
        points = min(size, x.size - start)
        for p in range(points):
            a, b, c = x[start + p], y[start + p], z[start + p]
            p2[p] = 1 / (a * a + b * b + c * c)
            px[p], py[p], pz[p] = a * p2[p], b * p2[p], c * p2[p]
            first_re[p], first_im[p] = math.sqrt(p2[p] / (4 * math.pi)), 0.0
        sums[:] = 0
        for m in range(orders):
            if m:
                rise = -math.sqrt((2 * m + 1) / (2 * m))
                for p in range(points):
                    a, b = first_re[p], first_im[p]
                    first_re[p] = rise * (a * px[p] - b * py[p])
                    first_im[p] = rise * (a * py[p] + b * px[p])
            for p in range(points):
                re[p], im[p], last_re[p], last_im[p] = first_re[p], first_im[p], 0.0, 0.0
            for n in range(m, degrees):
                if n > m:
                    rise = math.sqrt((4 * n * n - 1) / (n * n - m * m))
                    fall = rise * math.sqrt(abs(((n - 1) ** 2 - m * m) / (4 * (n - 1) ** 2 - 1)))
                    for p in range(points):
                        a, b = rise * pz[p], fall * p2[p]
                        re[p], last_re[p] = a * re[p] - b * last_re[p], re[p]
                        im[p], last_im[p] = a * im[p] - b * last_im[p], im[p]
                for k in range(count):
                    a, b = table[k, m, n].real, table[k, m, n].imag
                    if a != 0 or b != 0:
                        for p in range(points):
                            sums[k, p] += a * re[p] - b * im[p]
        for k in range(count):
            for p in range(points):
                out[k, start + p] = sums[k, p]
