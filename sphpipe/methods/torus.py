"""Needlets on the circle and the d-torus: periodic signals and volumes at scattered points.

Equations are those of Ivanov and Petrushev (2016), §3 and §4. The windows are those of the engine
for the sphere.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from sphpipe.arrays import ROUNDOFF
from sphpipe.errors import InputError, PointError, warn
from sphpipe.kernels.design import MOST_TAPS, needlet_windows
from sphpipe.kernels.periodic_sum import periodic_sums
from sphpipe.kernels.window import Window

__all__ = ["PeriodicField", "from_coefficients", "from_samples"]

Values = NDArray[Any]
"""Of float64 or complex128."""


@dataclass(frozen=True, eq=False)
class PeriodicField:
    """A function that is periodic along each axis. Use `from_samples` or `from_coefficients`.

    Attributes
    ----------
    values : numpy.ndarray
        Real or complex. Node k of an axis of M nodes lies at ``k * period / M``.
    periods : tuple of float
        One for each axis, in the units of its coordinate.
    windows : tuple
        The weights along each axis. Their type is not public.
    error_bound : float
        Bound on the error of `evaluate` anywhere, in the units of the values.
    """

    values: Values
    periods: tuple[float, ...]
    windows: tuple[Window, ...]
    error_bound: float

    def evaluate(self, *coordinates: ArrayLike) -> Any:
        """The function at points, by the needlet sum of eq. 4.1; on the circle, eq. 3.18.

        Parameters
        ----------
        *coordinates : array_like
            One for each axis, in the units of its period. They broadcast, and NaN gives NaN.

        Returns
        -------
        numpy.ndarray or scalar
            The values, in the shape of the coordinates.
        """
        axes = self.values.ndim
        if len(coordinates) != axes:
            raise InputError(
                f"evaluate: got {len(coordinates)} coordinates for a field of shape "
                f"{self.values.shape}. Pass one argument for each axis."
            )
        arrays = [_numbers("coordinates", axis) for axis in coordinates]
        if any(np.iscomplexobj(axis) for axis in arrays):
            raise InputError("coordinates: some are complex. Pass real numbers.")
        try:
            points = np.stack(np.broadcast_arrays(*arrays), axis=-1)
        except ValueError:
            shapes = ", ".join(str(axis.shape) for axis in arrays)
            raise InputError(f"coordinates: shapes {shapes} differ. Make them broadcast.") from None
        shape, points = points.shape[:-1], points.reshape(-1, axes)
        if (infinite := np.isinf(points).any(axis=1)).any():
            raise PointError(
                int(infinite.argmax()), "lon", "a coordinate is infinite", "Use NaN for a gap."
            )
        sizes, periods = np.array(self.values.shape), np.array(self.periods)
        # fmod is exact, so the rounding does not grow with the number of turns.
        steps = np.ascontiguousarray(np.fmod(points, periods) * (sizes / periods))
        extents = np.array([window.table.shape for window in self.windows])
        tables = np.zeros((axes, *extents.max(axis=0)))
        for table, window in zip(tables, self.windows, strict=True):
            table[: len(window.table), : window.halo] = window.table
        out = np.empty(len(steps), self.values.dtype)
        periodic_sums(self.values.ravel(), sizes, tables, 2 * extents[:, 1], steps, out)
        return out.reshape(shape)[()]


def from_samples(
    samples: ArrayLike,
    *,
    degree: int | Sequence[int] | None = None,
    period: float | Sequence[float] = 2 * math.pi,
    eps: float = 1e-7,
) -> PeriodicField:
    """The trigonometric polynomial through equally spaced samples (§3.3.5 and Theorem 4.1).

    Parameters
    ----------
    samples : array_like
        Real or complex, with any number of axes. Each axis starts at 0 and stops one step short
        of its period.
    degree : int or sequence of int, optional
        The most cycles per period, for all axes or for each. With it the samples are summed as
        they are; what they hold above it is added to the bound, with a warning if that exceeds
        `eps`. Without it they are first refined by FFT, to twice as many along each axis.
    period : float or sequence of float
        For all axes or for each, in the units of the coordinates.
    eps : float
        The error allowed, relative to the largest absolute value at a node; from 1e-12 to 1e-3.

    Returns
    -------
    PeriodicField
    """
    values = _finite("samples", samples)
    periods = _check_options(period, eps, values.ndim)
    spectrum = fft.fftn(values, norm="forward")
    if degree is None:
        fine = _synthesize(_centred(spectrum), 2.0)
        fine = fine if np.iscomplexobj(values) else fine.real.copy()
        noise = 2 * _fft_rounding(fine.size) * math.sqrt(values.size) * np.abs(values).max()
        return _field(fine, [size // 2 for size in values.shape], periods, eps, float(noise))
    degrees = _per_axis("degree", degree, values.ndim)
    for axis, (size, n) in enumerate(zip(values.shape, degrees, strict=True)):
        if n < 0 or n != int(n):
            raise InputError(f"degree: {n:g} is not a count of cycles. Pass a whole number from 0.")
        if size < 2.2 * n:
            raise InputError(
                f"samples, axis {axis}: {size} are too few for degree {n:g}, which takes at "
                f"least {math.ceil(2.2 * n)}. Leave out the degree, and they are refined first."
            )
    field = _field(values.copy(), degrees, periods, eps, 0.0)
    spectrum[np.ix_(*(np.arange(-int(n), int(n) + 1) for n in degrees))] = 0
    # As in eq. 3.25: the part above the degree, and what the sum makes of it.
    excess = (1 + _norm(field.windows)) * float(np.abs(spectrum).sum())
    bound = field.error_bound + excess
    if bound > eps * np.abs(values).max():
        warn(
            f"samples: what they hold above degree {degree} raises the error bound to "
            f"{bound:.1e}. To keep to eps, raise the degree or leave it out."
        )
    return PeriodicField(field.values, periods, field.windows, bound)


def from_coefficients(
    coefficients: ArrayLike,
    *,
    period: float | Sequence[float] = 2 * math.pi,
    eps: float = 1e-7,
    oversampling: float = 2.0,
) -> PeriodicField:
    """The complex polynomial ``Σ a[k] exp(2πi k · x / period)``, by one FFT (§3.5.1).

    Parameters
    ----------
    coefficients : array_like
        Each axis has 2N + 1 entries, for k = −N, …, N in that order, with its own N.
    period, eps
        As for `from_samples`.
    oversampling : float
        1 + τ/2, from 1.1 to 16. More takes more memory, and narrower windows.

    Returns
    -------
    PeriodicField
    """
    series = _finite("coefficients", coefficients)
    periods = _check_options(period, eps, series.ndim)
    if any(size % 2 == 0 for size in series.shape):
        raise InputError(
            f"coefficients: shape {series.shape} has an axis of even length, so no entry is "
            "the middle one. Give k = −N, …, N along each axis."
        )
    if not 1.1 <= oversampling <= 16:
        raise InputError(f"oversampling: {oversampling} is out of range. Choose from 1.1 to 16.")
    values = _synthesize(series, oversampling)
    noise = _fft_rounding(values.size) * float(np.abs(series).sum())
    return _field(values, [size // 2 for size in series.shape], periods, eps, noise)


def _numbers(name: str, given: ArrayLike) -> Values:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name}: the rows differ in length. Pass a regular array.") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name}: the type is {array.dtype}. Convert to numbers.")
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return np.where(given.mask, np.nan, array) if isinstance(given, np.ma.MaskedArray) else array


def _finite(name: str, given: ArrayLike) -> Values:
    array = _numbers(name, given)
    if array.ndim == 0 or array.size == 0:
        raise InputError(f"{name}: the shape is {array.shape}. Pass an array with entries.")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name}{place}: missing or infinite. Fill the gaps first.")
    return array


def _per_axis(name: str, given: ArrayLike, axes: int) -> tuple[float, ...]:
    array = _numbers(name, given)
    if array.shape not in ((), (axes,)) or np.iscomplexobj(array) or not np.isfinite(array).all():
        raise InputError(f"{name}: got {given!r}. Pass a finite number, or {axes}: one per axis.")
    return tuple(np.broadcast_to(array, axes).tolist())


def _check_options(period: ArrayLike, eps: float, axes: int) -> tuple[float, ...]:
    """The period of each axis, if it and eps are valid."""
    if not 1e-12 <= eps <= 1e-3:
        raise InputError(f"eps: {eps} is out of range. Choose from 1e-12 to 1e-3.")
    periods = _per_axis("period", period, axes)
    if min(periods) <= 0:
        raise InputError(f"period: {min(periods):g} is not positive. Pass the length of one turn.")
    return periods


def _centred(spectrum: Values) -> Values:
    """An FFT's coefficients in the order −N, …, N."""
    for axis, size in enumerate(spectrum.shape):
        spectrum = spectrum.take(np.arange(-(size // 2), size // 2 + 1), axis)
        if size % 2 == 0:
            # The two ends share the term at the Nyquist limit, which makes it a cosine.
            np.moveaxis(spectrum, axis, 0)[[0, -1]] /= 2
    return spectrum


def _synthesize(series: Values, oversampling: float) -> Values:
    degrees = [size // 2 for size in series.shape]
    shape = [fft.next_fast_len(max(math.ceil(2 * oversampling * n), 1)) for n in degrees]
    padded = np.zeros(shape, complex)
    padded[np.ix_(*(np.arange(-n, n + 1) for n in degrees))] = series
    return np.asarray(fft.ifftn(padded, norm="forward", overwrite_x=True))


def _fft_rounding(size: int) -> float:
    """Allowance for the rounding of an FFT's output, relative to the sum of its absolute input."""
    return 4 * ROUNDOFF * math.log2(2 * size)


def _norm(windows: Sequence[Window]) -> float:
    return math.prod(window.norm + window.error for window in windows)


def _relative_error(windows: Sequence[Window], degrees: Sequence[float], noise: float) -> float:
    """The error relative to the peak (Theorem 4.1), with rounding and the noise at the nodes."""
    weights = sum((w.error + w.rounding) / (w.norm + w.error) for w in windows)
    # Two roundings shift a point by that share of a period; Bernstein bounds the slope.
    shift = 2 * ROUNDOFF * 2 * math.pi * sum(degrees)
    return _norm(windows) * (weights + shift + noise)


def _field(
    values: Values, degrees: Sequence[float], periods: tuple[float, ...], eps: float, noise: float
) -> PeriodicField:
    """Widen the worst window until the bound meets eps. `noise` bounds the error at a node."""
    peak = float(np.abs(values).max())
    noise = noise / peak if peak else 0.0
    windows = []
    for size, degree in zip(values.shape, degrees, strict=True):
        # Rounding down keeps the window valid, and lets similar grids share it.
        ratio = min(10 * size // degree, 320) / 20 if degree else 16.0
        halo = int(-math.log(eps) / (math.pi * (1 - 1 / ratio)))  # Eq. 3.37.
        windows.append(needlet_windows(min(max(2 * halo, 4), MOST_TAPS), ratio)[-1])
    best = math.inf
    while (error := _relative_error(windows, degrees, noise)) > eps:
        axis = int(np.argmax([window.error for window in windows]))
        worst = windows[axis]
        if worst.taps == MOST_TAPS or error >= best:
            raise InputError(
                f"eps: {eps:g} is out of reach on {values.shape} nodes, where the best bound is "
                f"{min(best, error):.1e}. Raise eps"
                + (", or use more nodes per cycle." if worst.taps == MOST_TAPS else ".")
            )
        best, windows[axis] = error, needlet_windows(worst.taps + 2, worst.oversampling)[-1]
    values.flags.writeable = False
    return PeriodicField(values, periods, tuple(windows), error * peak)
