"""The accuracies that a user may ask for, and the kernel that gives one."""

from __future__ import annotations

import math
from numbers import Real

from sphpipe.errors import InputError
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.window import Kernel
from sphpipe.store.manifest import Accuracy

TIGHTEST, LOOSEST = 1e-12, 1e-3
_LOOSEST_KERNEL = 1e-2


class Unattainable(InputError):
    """An accuracy that rounding forbids."""


def check_within(eps: float, bound: float, peak: float) -> None:
    """Refuse an `eps` that a field with this error bound cannot give."""
    if bound > eps * peak:
        raise InputError(
            f"eps={eps:g} is tighter than this field was built for: its best is "
            f"{rounded_up(bound / max(peak, 1e-300))}. Build it again with that eps."
        )


def check_eps(eps: float) -> float:
    if not isinstance(eps, Real) or not TIGHTEST <= float(eps) <= LOOSEST:
        raise InputError(
            f"eps={eps!r} is not possible. It is the error relative to the field's largest "
            f"value: choose it from {LOOSEST:g} to {TIGHTEST:g}."
        )
    return float(eps)


def kernel_for(
    allowed: float, accuracy: Accuracy, oversampling: tuple[float, float], name: str = "needlet"
) -> Kernel:
    """The narrowest kernel with a bound of at most `allowed`; failing that, the best one."""
    peak = accuracy.whole_peak
    kernel = design_kernel(min(allowed / peak if peak else 1, _LOOSEST_KERNEL), oversampling, name)
    # A wider kernel has a slightly larger norm, so the share left for it is found in a few steps.
    while (excess := accuracy.bound(kernel) - allowed) > 0 and peak:
        wanted = min(kernel.error - excess / peak, 0.99 * kernel.error)
        kernel = design_kernel(max(wanted, 0), oversampling, name)
        if kernel.error > wanted:
            # Always the same one, so that the advice in a refusal holds.
            return design_kernel(0, oversampling, name)
    return kernel


def rounded_up(number: float) -> str:
    """Two digits that are never too small, so that the advice in a message can be followed."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return f"{math.ceil(number * 1.02 / unit) * unit:.1e}"
