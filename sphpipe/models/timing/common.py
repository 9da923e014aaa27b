"""One time basis that holds the functions of two."""

from collections.abc import Sequence

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.timing.bases import Spline, TimeBasis

_ROUNDING = 1e-12


def common_basis(
    named: Sequence[tuple[str, TimeBasis]],
) -> tuple[TimeBasis, list[FloatArray | None]]:
    """A basis for the times that all share, and a matrix from each one's sets to its sets.

    A matrix of None leaves the sets as they are. The names are for messages.
    """
    names, bases = " and ".join(name for name, _ in named), [basis for _, basis in named]
    if len(set(bases)) == 1:
        return bases[0], [None] * len(bases)
    cure = "Fix the time of one with model.at(time), or evaluate each and add the values."
    if max(x.time_span[0] for x in bases) >= min(x.time_span[1] for x in bases):
        spans = " and from ".join(basis.span_text for basis in bases)
        raise InputError(f"{names} are valid from {spans}, and share no period. {cure}")
    if len({basis.clock for basis in bases}) > 1:
        raise InputError(f"{names} count time in years of different lengths. {cure}")
    start, stop = max(x.span[0] for x in bases), min(x.span[1] for x in bases)
    breaks = np.unique(np.clip(np.concatenate([x.breaks for x in bases]), start, stop))
    order = max(x.order if isinstance(x, Spline) else 2 for x in bases)
    common = Spline(bases[0].clock, tuple(breaks), order)
    # Polynomials that agree at more points of an interval than their order are the same.
    shares = (1 - np.cos(np.pi * (np.arange(2 * order + 1) + 0.5) / (2 * order + 1))) / 2
    times = np.append(breaks[:-1, None] + np.diff(breaks)[:, None] * shares, stop)
    wanted, matrices = common.matrix(times), list[FloatArray | None]()
    for basis in bases:
        own = basis.matrix(times)
        matrices.append(matrix := np.linalg.lstsq(wanted, own, rcond=None)[0].astype(np.float64))
        if (abs(wanted @ matrix - own) > _ROUNDING * np.maximum(basis.sizes, 1)).any():
            raise InputError(
                f"{names} depend on time in ways that no one spline holds, such as splines of two "
                f"orders, or periodic terms. {cure}"
            )
    return common, matrices
