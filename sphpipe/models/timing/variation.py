"""The part of a model that depends on time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.models.timing.bases import TimeBasis

MAX_NUMBERS = 1 << 27
"""Of each of the two arrays, which then takes 1.1 GB. 200 sets of degree 80 have 1.3 million."""


@dataclass(frozen=True, eq=False)
class Variation:
    """The time-dependent part of a model: a time basis, and its sets of coefficients.

    ``c[set, n, m]`` and ``s`` are in the model's normalisation, up to the highest degree that
    varies. They are not copied, and become read-only.
    """

    time_basis: TimeBasis
    c: FloatArray
    s: FloatArray

    def __post_init__(self) -> None:
        side = self.c.shape[-1]
        if not self.c.shape == self.s.shape == (self.time_basis.count, side, side):
            raise InputError(
                f"The time basis needs {self.time_basis.count} square sets of coefficients, not "
                f"arrays of shapes {self.c.shape} and {self.s.shape}."
            )
        self.c.flags.writeable = self.s.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickle and deepcopy hand back writable arrays.
        return Variation, (self.time_basis, self.c, self.s)

    @property
    def degree(self) -> int:
        """The highest degree that varies."""
        return self.c.shape[-1] - 1

    def added_to(
        self, c: FloatArray, s: FloatArray, number: float
    ) -> tuple[FloatArray, FloatArray]:
        """New c and s: the static ones plus the variation at one time on the basis's clock."""
        (first,), weights = self.time_basis.weights(np.array([number]))
        low = slice(self.degree + 1)
        c, s = c.copy(), s.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            for total, sets in ((c, self.c), (s, self.s)):
                total[low, low] += sum(w * sets[first + j] for j, w in enumerate(weights[:, 0]))
        return c, s


def check_size(count: int, degree: int) -> None:
    """Refuse a variation past the limit, before anything of that size is allocated."""
    if count * (degree + 1) ** 2 > MAX_NUMBERS:
        raise InputError(
            f"{count:,} sets of coefficients of degree {degree:,} are beyond the limit of "
            f"{MAX_NUMBERS:,} for sets × (degree + 1)². Keep fewer epochs or degrees."
        )
