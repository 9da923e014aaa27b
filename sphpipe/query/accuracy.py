"""The accuracies that a user may ask for, and the kernel that gives one."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from numbers import Real

from sphpipe.errors import InputError
from sphpipe.kernels.design import design_kernel
from sphpipe.kernels.fitted import fitted_kernels
from sphpipe.kernels.local import LocalKernel
from sphpipe.kernels.nufft import narrowed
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


def narrowest(kernel: Kernel, allowed: float, accuracy: Accuracy) -> Kernel:
    """The narrowest kernel that reads a term's stored values within `allowed`, or else its own."""
    others = _narrower(kernel, allowed, accuracy)
    fitting = (x for x in others if _fits_within(x, kernel) and accuracy.bound(x) <= allowed)
    return next(fitting, kernel)


def _narrower(kernel: Kernel, allowed: float, accuracy: Accuracy) -> Iterator[Kernel]:
    """Other kernels for the same stored values, the narrowest first."""
    ratios, peak = (kernel.lat.oversampling, kernel.lon.oversampling), accuracy.whole_peak
    widths = range(4, max(kernel.lat.taps, kernel.lon.taps) + 1, 2)
    if kernel.lat.prefilter_radius:
        # A prefilter is part of the stored values.
        yield from (
            Kernel(narrowed(kernel.lat, taps), narrowed(kernel.lon, taps), kernel.name)
            for taps in widths[:-1]
        )
        return
    if accuracy.roughness and peak:
        roughness = [[size / peak for size in axis] for axis in accuracy.roughness]
        yield from fitted_kernels(roughness, ratios, allowed / peak, widths[-1])
    yield kernel_for(allowed, accuracy, ratios, kernel.name)


def _fits_within(new: Kernel, old: Kernel) -> bool:
    taps = [(x.lat.taps, x.lon.taps) for x in (new, old)]
    return taps[0] != taps[1] and all(a <= b for a, b in zip(*taps, strict=True))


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
        # Asking for the accuracy of the build must not change the values.
        if manifest.eps and eps <= manifest.eps:
            return own, manifest.error_bound
        kernels = [narrowest(own[0], allowed, manifest.terms[0].accuracy)]
    else:
        # Half of the spare error: a narrower kernel may amplify the other errors a little more.
        spare = (allowed - manifest.error_bound) / (2 * sum(_weights(manifest).values()) or 1)
        spare /= 1 + any(term.first_polynomial for term in manifest.terms)
        kernels = [
            narrowest(kernel, spare, Accuracy(size_in_shell(term), 0, 0, 0))
            for term, kernel in zip(manifest.terms, own, strict=True)
        ]
    bound = _bound_with(manifest, kernels)
    return (
        (kernels, bound) if manifest.error_bound < bound <= allowed else (own, manifest.error_bound)
    )


def _bound_with(manifest: Manifest, kernels: list[Kernel]) -> float:
    """The field's error bound if its terms are read with other kernels than their own.

    With a formula, the stored bound holds each term's error at the nodes times its own kernel's
    norm. So it grows at most by the ratio of the norms, and by the new kernels' own errors.
    """
    if manifest.formula is None:
        return manifest.terms[0].accuracy.bound(kernels[0])
    growth, by_shell = 1.0, defaultdict[tuple[bool, float], float](float)
    for term, kernel in zip(manifest.terms, kernels, strict=True):
        if kernel is not term.array.kernel:
            old = term.array.kernel
            growth = max(
                growth, (kernel.norm + kernel.error) / old.norm, kernel.own_norm / old.own_norm
            )
            by_shell[term.timed, term.heights[0]] += kernel.error * size_in_shell(term)
    added = sum(
        weight * max((error for key, error in by_shell.items() if key[0] == timed), default=0.0)
        for timed, weight in _weights(manifest).items()
    )
    return growth * manifest.error_bound + added


def size_in_shell(term: Term) -> float:
    """A bound on any derivative in a shell: the sum of its Chebyshev layers' peaks."""
    polynomials, accuracy = term.description.shape[-1], term.accuracy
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
