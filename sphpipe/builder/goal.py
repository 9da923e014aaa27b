"""The accuracy that a build aims for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Goal:
    """An error relative to the largest value, unless a `tolerance` in the field's units is set."""

    eps: float
    tolerance: float | None = None

    def allowed(self, peak: float) -> float:
        """The largest error, in the field's units, for a field with this largest value."""
        return self.eps * peak if self.tolerance is None else self.tolerance
