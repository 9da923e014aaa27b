"""Other libraries' coefficients: pyshtools objects, and the ``alm`` arrays of healpy and ducc."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, warn
from sphpipe.models.coefficients import check_degree
from sphpipe.models.model import Model

_KINDS = {"SHCoeffs": None, "SHGravCoeffs": "gravity", "SHMagCoeffs": "magnetic"}


def is_pyshtools(source: object) -> bool:
    """Whether these are coefficients from pyshtools, which need not be imported to tell."""
    return _pyshtools_class(source) is not None


def is_alm(source: object) -> bool:
    """Whether this is a complex NumPy array, which can only be meant as ``alm``."""
    return isinstance(source, np.ndarray) and source.dtype.kind == "c"


def from_pyshtools(source: Any) -> Model:
    """A `Model` with a copy of the object's coefficients, which must be a real field's."""
    coefficients = np.asarray(source.coeffs)
    check_degree(coefficients.shape[-1] - 1)
    if coefficients.dtype.kind == "c":
        _check_real_field(coefficients)
        # Normalised real harmonics take in a factor √2 of the 2 that ±m add up to.
        factor = 2 if source.normalization == "unnorm" else math.sqrt(2)
        c, s = factor * coefficients[0].real, -factor * coefficients[0].imag
        c[:, 0], s[:, 0] = coefficients[0, :, 0].real, 0
    else:
        c, s = coefficients
    return Model.from_arrays(
        c,
        s,
        normalization=source.normalization,
        csphase=bool(source.csphase == -1),
        kind=_KINDS[_pyshtools_class(source) or "SHCoeffs"],
        name=getattr(source, "name", None) or "",
        units=getattr(source, "units", None) or "",
        gm=getattr(source, "gm", None),
        radius=getattr(source, "r0", None),
        tide_system=getattr(source, "tide_system", None),
    )


def from_alm(alm: NDArray[Any], lmax: int | None, mmax: int | None) -> Model:
    """The real field Σ aₗₘ Yₗₘ, with orthonormal Yₗₘ that include the Condon–Shortley phase."""
    # ducc keeps a scalar field as one component.
    if alm.ndim == 2 and len(alm) == 1:
        alm = alm[0]
    if alm.ndim != 1 or not alm.size:
        raise InputError(
            f"The complex array has shape {alm.shape}, but alm has one dimension and is not "
            "empty. Pass one scalar component at a time, such as alm[0]."
        )
    lmax, mmax = _extent(len(alm), lmax, mmax)
    check_degree(lmax)
    faults = ~np.isfinite(np.asarray(alm)) | np.ma.getmaskarray(alm)
    if faults.any():
        raise InputError(f"alm[{np.argmax(faults)}] is not finite. Write 0 for an absent term.")
    if np.abs(alm[: lmax + 1].imag).max() > _rounding(alm):
        warn("alm has imaginary parts at m = 0, which no real field has. They count as zero.")
    c, s = real_coefficients(np.asarray(alm), lmax, mmax)
    return Model._adopt(c, s, normalization="ortho", csphase=True, _source="alm")


def real_coefficients(packed: NDArray[Any], degree: int, order: int) -> tuple[FloatArray, ...]:
    """``c`` and ``s`` from normalised complex terms for m ≥ 0, along which n runs fastest."""
    c, s = np.zeros((degree + 1, degree + 1)), np.zeros((degree + 1, degree + 1))
    c[:, 0], start = packed[: degree + 1].real, degree + 1
    for m in range(1, order + 1):
        terms = math.sqrt(2) * packed[start : start + degree + 1 - m].astype(np.complex128)
        c[m:, m], s[m:, m] = terms.real, -terms.imag
        start += len(terms)
    return c, s


def _pyshtools_class(source: object) -> str | None:
    names = (x.__name__ for x in type(source).__mro__ if x.__module__.startswith("pyshtools."))
    return next((name for name in names if name in _KINDS), None)


def _rounding(values: NDArray[Any]) -> float:
    return float(100 * np.finfo(values.dtype).eps * np.abs(values).max())


def _check_real_field(coefficients: NDArray[Any]) -> None:
    positive, negative = coefficients
    excess = np.abs(negative - (-1.0) ** np.arange(len(positive)) * positive.conj())
    excess[:, 0] = np.abs(positive[:, 0].imag)
    if not excess.max() <= len(positive) * _rounding(coefficients):
        n, m = np.unravel_index(np.argmax(excess), excess.shape)
        raise InputError(
            f"The complex coefficients are not those of a real field, as n = {n}, m = ±{m} shows. "
            "Expand the field's real and imaginary parts apart."
        )


def _extent(length: int, lmax: int | None, mmax: int | None) -> tuple[int, int]:
    """The degree and order, where length = (mmax + 1)(lmax + 1 − mmax / 2)."""
    for label, value in (("lmax", lmax), ("mmax", mmax)):
        if value is not None and (not isinstance(value, Integral) or value < 0):
            raise InputError(f"{label} must be a whole number from 0 up, not {value!r}.")
    orders = np.arange(math.isqrt(2 * length) + 1)
    degrees, rest = np.divmod(length + orders * (orders + 1) // 2 - orders - 1, orders + 1)
    exact = (rest == 0) & (orders <= degrees)
    fits = list(zip(degrees[exact].tolist(), orders[exact].tolist(), strict=True))
    for degree, order in fits:
        if lmax is None and mmax is None:
            if degree == order:
                return degree, order
        elif lmax in (None, degree) and mmax in (None, order):
            return degree, order
    stated = "lmax = mmax" if lmax is None and mmax is None else f"{lmax=}, {mmax=}"
    raise InputError(
        f"An alm array of length {length:,} does not fit {stated}. Pass lmax= or mmax= to "
        f"read_model; (lmax, mmax) could be {', '.join(map(str, fits[::-1][:6]))}."
    )
