"""Hubbert and Müller (2006): circular basis functions."""

import numpy as np

from benchmarks.papers.table import Table
from sphpipe.methods.circular import Chordal, Poisson, interpolate, mean_square_error

# The examples of Hubbert and Müller (2006) are formulas. "Printed" is their value at these numbers,
# and "recomputed" comes from the dense matrix, or from the interpolant on a fine grid.
N, M, RHO = 16, 3, 0.6
NODES = 2 * np.pi * np.arange(N) / N
POISSON, CHORDAL = Poisson(RHO), Chordal()


def cot(angle):
    return 1 / np.tan(angle)


def matrix(basis):
    return basis(NODES[:, None] - NODES)


def errors(basis, count=N, order=M):
    """The error on cos mθ at the Gauss points of each interval, and the weights of its mean."""
    points, weights = np.polynomial.legendre.leggauss(41)
    steps = np.arange(count)
    angles = 2 * np.pi * (steps[:, None] + (points + 1) / 2) / count
    fitted = interpolate(basis, np.cos(2 * np.pi * order * steps / count))
    return fitted(angles) - np.cos(order * angles), weights / (2 * count)


def measured_mean_square(basis, count=N, order=M):
    error, weights = errors(basis, count, order)
    return float(np.sum(error**2 * weights))


def largest_error(basis, count=N, order=M):
    return float(np.abs(errors(basis, count, order)[0]).max())


def stability():
    def eigenvalue(basis, j):
        wave = np.cos(j * NODES)
        return wave @ matrix(basis) @ wave / (wave @ wave)

    rows = [("(2.10) λ_0", N / (1 - RHO**N), eigenvalue(POISSON, 0))]
    for j in (1, M, N // 2):
        printed = N / 2 * (RHO**j + RHO ** (N - j)) / (1 - RHO**N)
        rows.append((f"(2.10) λ_{j}", printed, eigenvalue(POISSON, j)))
    rows.append(("(2.11) condition", RHO ** (-N / 2), np.linalg.cond(matrix(POISSON))))
    half = np.pi / (2 * N)
    rows.append(("(2.13) λ_0", -2 * cot(half), eigenvalue(CHORDAL, 0)))
    for j in (1, M, N // 2):
        printed = cot((2 * j - 1) * half) - cot((2 * j + 1) * half)
        rows.append((f"(2.14) λ_{j}", printed, eigenvalue(CHORDAL, j)))
    rows.append(("(2.15) condition", cot(half) ** 2, np.linalg.cond(matrix(CHORDAL))))
    return Table(f"§2, Examples 1 and 2: eigenvalues and condition numbers, N={N}, ρ={RHO}", rows)


def lagrange_coefficients():
    poisson, chordal = (np.linalg.inv(matrix(basis))[0] for basis in (POISSON, CHORDAL))
    orders, rows = np.arange(1, N), []
    for k in range(3):
        terms = np.cos(orders * NODES[k]) / (RHO**orders + RHO ** (N - orders))
        rows.append((f"Poisson c_{k}", (1 - RHO**N) / N**2 * (1 + 2 * terms.sum()), poisson[k]))
    printed = [cot(np.pi / N) / 2, -1 / (4 * np.sin(np.pi / N)), 0.0]
    rows += [(f"chordal c_{k}", printed[k], chordal[k]) for k in range(3)]
    title = f"§3.1, Examples 1 and 2: Lagrange coefficients, N={N}, ρ={RHO}"
    return Table(title, rows, "The M in the cosine of Example 1 is read as N.")


def expansions(angle=0.3):
    above, below = M + N * np.arange(20), N * np.arange(1, 21) - M

    def series(wave, sign):
        terms = RHO**above * wave(above * angle) + sign * RHO**below * wave(below * angle)
        return terms.sum() / np.sum(RHO**above + RHO**below)

    cosine, sine = interpolate(POISSON, [np.cos(M * NODES), np.sin(M * NODES)])(angle)
    rows = [
        ("(3.17)", series(np.cos, 1), cosine),
        ("(3.18)", series(np.sin, 1), sine),
        ("(3.18) corrected", series(np.sin, -1), sine),
    ]
    title = f"§3.2: Poisson interpolants to cos mθ and sin mθ at θ={angle}, N={N}, m={M}, ρ={RHO}"
    return Table(title, rows, "(3.18) needs a minus sign on the terms in a_{rN−j}.")


def mean_squares():
    ratio = (RHO ** (2 * M) + RHO ** (-2 * M)) / (1 + RHO**N)
    printed = RHO ** (2 * N) / (RHO**M + RHO ** (N - M)) ** 2 * (ratio + 1)
    eigenvalue = cot((2 * M - 1) * np.pi / (2 * N)) - cot((2 * M + 1) * np.pi / (2 * N))

    def closed(term):
        return 1 + (cot(np.pi / N) - N / np.pi * term / (4 * M**2 - 1)) / eigenvalue

    chordal = measured_mean_square(CHORDAL)
    rows = [
        ("Poisson, Example 1", printed, measured_mean_square(POISSON)),
        ("chordal (3.21)", mean_square_error(CHORDAL, N, M), chordal),
        ("chordal (3.26)", closed((4 * M**2 + 7) / 2), chordal),
        ("chordal (3.26) corrected", closed(4 * M**2 + 3), chordal),
    ]
    note = "(3.26) is wrong: (N/2π)(4m² + 7) should read (N/π)(4m² + 3)."
    return Table(f"§3.2: mean square error on cos mθ, N={N}, m={M}, ρ={RHO}", rows, note)


def rates():
    exponent = np.log(largest_error(POISSON, 32) / largest_error(POISSON, 48)) / 16
    power = np.log2(largest_error(CHORDAL, 64) / largest_error(CHORDAL, 128))
    rows = [("Poisson: c in exp(−cN)", -np.log(RHO), exponent), ("chordal: p in N^−p", 2, power)]
    return Table(f"§3.2, Examples 1 and 2: rates of convergence, m={M}, ρ={RHO}", rows)


def tables():
    for table in (stability, lagrange_coefficients, expansions, mean_squares, rates):
        yield table()
