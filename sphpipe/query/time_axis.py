"""A grid's own dimension of time, along which it is interpolated linearly."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import IntArray
from sphpipe.models.timing.bases import Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.store.description import Description, Dimension

_TIME_NAMES = ("time", "valid_time", "t", "year", "epoch")


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A leading dimension that stands for time, and its `index` among them."""

    dimension: Dimension
    index: int

    @classmethod
    def find(cls, description: Description) -> TimeAxis | None:
        """The leading dimension that looks most like time, if any does."""
        ranks = [
            (each.name.lower() in _TIME_NAMES)
            + 2 * (each.labels is not None and each.labels.dtype.kind == "M")
            for each in description.dimensions
        ]
        if not any(ranks):
            return None
        index = ranks.index(max(ranks))
        return cls(description.dimensions[index], index)

    @property
    def fault(self) -> str | None:
        """Why the dimension cannot be interpolated, as the end of a sentence; None if it can."""
        labels, units = self.dimension.labels, str(self.dimension.attrs.get("units", "")).lower()
        if labels is None or not (
            labels.dtype.kind == "M"
            or (
                labels.dtype.kind in "fiu"
                and units in ("", "year", "years", "yr", "a")
                and not ((labels <= 1000) | (labels >= 3000)).any()
            )
        ):
            if calendar := self.dimension.attrs.get("calendar"):
                return f"holds no real dates, as its calendar is {calendar}"
            return "holds neither dates nor decimal years"
        if np.isnan(labels).any():
            return "has a missing time"
        if len(labels) < 2:
            return "holds only one time"
        return "holds a time twice" if len(np.unique(labels)) < len(labels) else None

    def basis(self) -> tuple[Spline, IntArray]:
        """The time basis that is linear between the labels, and the order that sorts them."""
        labels: Any = self.dimension.labels
        clock = Clock.seconds_from(labels.min()) if labels.dtype.kind == "M" else Clock()
        numbers = clock.numbers(labels)
        return Spline.linear(clock, np.sort(numbers)), np.argsort(numbers)
