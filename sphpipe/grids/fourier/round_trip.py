"""A local test of a stated degree: a field of that degree survives a half-step shift and back."""

from __future__ import annotations

import math

import numpy as np
from scipy.ndimage import correlate1d

from sphpipe.arrays import FloatArray
from sphpipe.grids.fourier.band_limit import storage_noise
from sphpipe.kernels.design import design_kernel, needlet_windows

FEWEST_NODES = 8
_WINDOW_ERROR = 1e-11
# Noise is taken to stay within this many times its root mean square.
_NOISE_PEAK = 6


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
