"""The accuracies that a user may ask for, and the kernel that gives one."""

from __future__ import annotations

import math
from numbers import Real

from sphpipe.errors import InputError
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.window import Kernel
from sphpipe.models.quantities import QUANTITIES
from sphpipe.store.manifest import Accuracy, Manifest, Term

TIGHTEST, LOOSEST = 1e-12, 1e-3
_LOOSEST_KERNEL = 1e-2


def _check_within(eps: float, bound: float, peak: float) -> None:
    """Refuse an `eps` that a field with this error bound cannot give."""
    if bound > eps * peak:
        raise InputError(
            f"eps={eps:g} is tighter than this field was built for: its best is "
            f"{rounded_up(bound / max(peak, 1e-300))}. Build it again with eps={eps:g} "
            f"(--eps {eps:g})."
        )


def check_eps(eps: float) -> float:
    """Return `eps` as a float. Raises `InputError` unless it is from `TIGHTEST` to `LOOSEST`."""
    if not isinstance(eps, Real) or not TIGHTEST <= float(eps) <= LOOSEST:
        raise InputError(
            f"eps={eps!r} is not possible. It is the error relative to the field's largest "
            f"value: choose it from {LOOSEST:g} to {TIGHTEST:g}."
        )
    return float(eps)


def kernel_for(
    allowed: float, accuracy: Accuracy, oversampling: tuple[float, float], name: str = "needlet"
) -> Kernel:
    """The narrowest kernel that keeps a term's error within `allowed`; failing that, the best.

    `allowed` is in the term's units, and `oversampling` is by latitude and longitude.
    """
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


def kernels_for(manifest: Manifest, eps: float | None) -> tuple[list[Kernel], float]:
    """Each term's narrowest kernel for `eps`, and the field's error bound with those kernels.

    With None, or if no narrower kernels will do, they are the field's own.
    """
    own = [term.array.kernel for term in manifest.terms]
    if eps is None:
        return own, manifest.error_bound
    _check_within(eps, manifest.error_bound, manifest.peak)
    if any(isinstance(kernel, LocalKernel) for kernel in own):
        return own, manifest.error_bound
    allowed = eps * manifest.peak
    if manifest.formula is None:
        (term,) = manifest.terms
        wanted = [kernel_for(allowed, term.accuracy, _oversampling(own[0]), own[0].name)]
    else:
        # Half of the spare error: a narrower kernel may amplify the other errors a little more.
        spare = (allowed - manifest.error_bound) / (2 * sum(_weights(manifest).values()) or 1)
        wanted = [
            design_kernel(
                min(spare / (_size(x) or spare), _LOOSEST_KERNEL), _oversampling(k), k.name
            )
            for x, k in zip(manifest.terms, own, strict=True)
        ]
    kernels = [new if _can_replace(new, old) else old for new, old in zip(wanted, own, strict=True)]
    bound = _bound_with(manifest, kernels)
    return (
        (kernels, bound) if manifest.error_bound < bound <= allowed else (own, manifest.error_bound)
    )


def _oversampling(kernel: Kernel) -> tuple[float, float]:
    return kernel.lat.oversampling, kernel.lon.oversampling


def _can_replace(new: Kernel, old: Kernel) -> bool:
    # A prefilter is part of the stored values, and goes with one window only.
    fits = new.lat.taps <= old.lat.taps and new.lon.taps <= old.lon.taps
    return fits and not old.lat.prefilter_radius


def _bound_with(manifest: Manifest, kernels: list[Kernel]) -> float:
    """The field's error bound if its terms are read with other kernels than their own.

    With a formula, the stored bound holds each term's error at the nodes times its own kernel's
    norm. So it grows at most by the ratio of the norms, and by the new kernels' own errors.
    """
    if manifest.formula is None:
        return manifest.terms[0].accuracy.bound(kernels[0])
    growth, worst = 1.0, {False: 0.0, True: 0.0}
    for term, kernel in zip(manifest.terms, kernels, strict=True):
        if kernel is not term.array.kernel:
            growth = max(growth, (kernel.norm + kernel.error) / term.array.kernel.norm)
            worst[term.timed] = max(worst[term.timed], kernel.error * _size(term))
    added = sum(weight * worst[timed] for timed, weight in _weights(manifest).items())
    return growth * manifest.error_bound + added


def _size(term: Term) -> float:
    """A bound on any derivative in a shell: the sum of its Chebyshev layers' peaks."""
    polynomials, accuracy = term.array.shape[-1], term.accuracy
    if term.array.region:
        return polynomials * accuracy.whole_peak
    peaks = accuracy.layer_peaks
    return sum(max(peaks[k::polynomials]) for k in range(polynomials))


def _weights(manifest: Manifest) -> dict[bool, float]:
    """How far an error of 1 in the terms can move the quantity, keyed by `Term.timed`."""
    assert manifest.formula
    spread, basis = QUANTITIES[manifest.formula.quantity].spread, manifest.formula.time_basis
    in_time = basis.combined_size(basis.inverse_sizes) if basis else 1.0
    return {term.timed: spread * (in_time if term.timed else 1.0) for term in manifest.terms}


def rounded_up(number: float) -> str:
    """A positive number as two digits, rounded up so that a message's advice can be followed."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return f"{math.ceil(number * 1.02 / unit) * unit:.1e}"
