"""A layer's band limit: measured from its spectrum, or tested locally against a stated one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import correlate1d

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.grids.fourier.spectrum import Spectrum, by_degree
from sphpipe.grids.recognition.layout import Layout
from sphpipe.kernels.design import design_kernel, needlet_windows

# Sizes are relative to the layer's largest value.
_FLOAT64_NOISE = 1e-12
_FLOAT32_NOISE = 1e-6
_HIGHEST_PLATEAU = 1e-5
_FAINTEST_DEGREE = 1e-14
# Fewer distinct levels than this make a mask or a set of classes, not a rounded field.
_FEWEST_LEVELS = 32
# A few gaps can be near whole steps by chance.
_FEWEST_GAPS = 12
_SAMPLE = 2**16

FEWEST_NODES = 8
_WINDOW_ERROR = 1e-11
# Noise is taken to stay within this many times its root mean square.
_NOISE_PEAK = 6


@dataclass(frozen=True)
class BandLimit:
    """The highest degree that stands out from the noise, in either angle.

    Attributes
    ----------
    noise_floor
        Root mean square of the noise at a node, in the field's units.
    unresolved
        Zero if the spectrum dies away within the grid's limit. Otherwise the root mean square of
        white noise that is as strong as the spectrum there, in the field's units.
    """

    degree: int = 0
    noise_floor: float = 0.0
    unresolved: float = 0.0

    @property
    def error_estimate(self) -> float:
        """The root-mean-square error between the nodes, if the spectrum goes on as 1 / degree²."""
        return max(self.unresolved, self.noise_floor)

    def __or__(self, other: BandLimit) -> BandLimit:
        """The worst case of two layers or axes."""
        return BandLimit(
            max(self.degree, other.degree),
            max(self.noise_floor, other.noise_floor),
            max(self.unresolved, other.unresolved),
        )


def measure_band_limit(values: FloatArray, spectrum: Spectrum) -> BandLimit:
    """The band limit of one layer, from the values as given and their spectrum."""
    peak = float(max(values.max(), -values.min()))
    if peak == 0:
        return BandLimit()
    rounding, noise = storage_noise(values, peak)
    power = spectrum.power(peak)
    in_latitude, in_longitude = (np.sqrt(sums) for sums in by_degree(power))
    layout = spectrum.layout
    # Without poles, only the sine orders can reach the limit in latitude.
    sines = (in_longitude[layout.sine_orders] > max(rounding, _FAINTEST_DEGREE)).any()
    in_latitude = in_latitude[: (layout.limit[0] if sines else layout.degrees[0]) + 1]
    both = _along_axis(in_latitude, rounding, noise) | _along_axis(in_longitude, rounding, noise)
    return BandLimit(both.degree, both.noise_floor * peak, both.unresolved * peak)


def unresolved_text(layout: Layout, size: float, units: str) -> str:
    """The warning for a grid that is too coarse for its field. `size` is `BandLimit.unresolved`."""
    lat, lon = layout.limit
    return (
        f"the spectrum has not died away by the grid's limit (degree {lat} in latitude, {lon} in "
        f"longitude), where it is as strong as noise of {size:.2g}{f' {units}'.rstrip()}. The "
        "values at the nodes are reproduced, but those between them are not fixed by the data. "
        "Use a finer grid if there is one. For a rough or bounded field, such as rain, "
        'method="linear" (--method linear) never overshoots.'
    )


def storage_noise(values: FloatArray, peak: float) -> tuple[float, float]:
    """Estimate the values' rounding, and the most noise that their precision explains.

    Both are root mean squares, relative to `peak`.

    They come from the values themselves, since any arithmetic loses a dtype or an encoding.
    """
    flat = values.ravel()
    if flat.size > _SAMPLE:
        flat = flat[np.random.default_rng(0).integers(flat.size, size=_SAMPLE)]
    rounding, noise = ROUNDOFF, _FLOAT64_NOISE
    if peak <= float(np.finfo(np.float32).max) and ((single := flat.astype("f4")) == flat).all():
        spacing = np.spacing(single).astype(np.float64) / peak
        rounding, noise = math.sqrt(np.mean(spacing**2) / 12), _FLOAT32_NOISE
    levels = np.unique(flat) / peak
    if len(levels) >= _FEWEST_LEVELS:
        gaps = np.diff(levels)
        step = float(gaps.min())
        # Packed values are whole steps apart, but for their rounding after unpacking.
        near = gaps[gaps < 8.5 * step] / step if step > 0 else gaps[:0]
        if len(near) >= _FEWEST_GAPS and np.abs(near - near.round()).max() < 0.2:
            rounding = max(rounding, step / math.sqrt(12))
    return rounding, max(noise, 2 * rounding)


def _along_axis(sizes: FloatArray, rounding: float, noise: float) -> BandLimit:
    """The band limit from the root mean square of each degree."""
    limit = len(sizes) - 1
    # White noise shares its power evenly between the degrees.
    spread = math.sqrt(max(limit, 1))
    tenth = max(limit // 10, 2)
    edge = float(np.median(sizes[-tenth:])) * spread
    middle = float(np.median(sizes[limit // 2 :][:tenth])) * spread
    if edge <= noise or (edge <= _HIGHEST_PLATEAU and middle < 1.3 * edge):
        # The rounding of a symmetric field is not white, and may fall on one degree.
        floor, threshold = edge, max(4 * edge / spread, rounding)
    else:
        floor, threshold = rounding, 4 * rounding / spread
    present = sizes > max(threshold, _FAINTEST_DEGREE)
    degree = int(np.flatnonzero(present).max(initial=0))
    # Symmetry can empty every other degree, and so the last.
    alternates = degree == limit - 1 and degree > 2 and present[-4] and not present[-3]
    reaches_limit = degree > 0 and (degree == limit or alternates)
    return BandLimit(degree, floor, float(sizes[degree]) * spread if reaches_limit else 0.0)


def round_trip(values: FloatArray, oversampling: tuple[float, float]) -> tuple[float, float]:
    """Test a regional layer's band limit, by a shift of half a step and back along each axis.

    Returns the noise floor and the misfit, in the field's units. The first is the root mean square
    of white noise that would change the values as much. The second is the largest change, or 0 if
    the window's error and rounding explain it.
    """
    peak = float(np.abs(values).max())
    if peak == 0:
        return 0.0, 0.0
    _, noise = storage_noise(values, peak)
    kernel = design_kernel(_WINDOW_ERROR, oversampling)
    floor = misfit = 0.0
    for lines, window in ((values.T / peak, kernel.lat), (values / peak, kernel.lon)):
        if window.taps > (most := lines.shape[1] // 4 * 2):
            window = needlet_windows(most, window.oversampling)[-1]
        (shift,) = window.weights(np.array([0.5]))
        there_and_back, radius = np.convolve(shift, shift[::-1]), window.taps - 1
        there_and_back[radius] -= 1
        change = correlate1d(lines, there_and_back)[:, radius:-radius]
        gain, largest = float(np.linalg.norm(there_and_back)), float(np.abs(change).max())
        floor = max(floor, math.sqrt(np.mean(change**2)) / gain)
        if largest > (1 + window.norm) * window.error + _NOISE_PEAK * gain * noise:
            misfit = max(misfit, largest)
    return floor * peak, misfit * peak
