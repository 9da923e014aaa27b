"""The default method, which looks at each slice as a whole before it interpolates it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.errors import GridError, UnresolvedWarning, warn
from sphpipe.grids.fourier.band_limit import measure_band_limit, unresolved_text
from sphpipe.grids.fourier.spectrum import Spectrum, smoothest_layout
from sphpipe.grids.local_choice import best_method, check_seam, limit_reached, limit_reason, trial
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.grids.recognition.rectilinear import Rectilinear
from sphpipe.in_place.band_limited import AtPoints, OnGrid
from sphpipe.in_place.stencils import Cleaner, LatticeStencils, SliceReader

LOG = logging.getLogger("sphpipe")
# The band limit is measured on one slice in so many: on all it would slow the work down.
_MEASURED = 32


@dataclass(frozen=True, eq=False)
class WholeSlices(SliceReader):
    """The slices of one variable, and where their values are wanted.

    A slice gives its band-limited function at `targets` if there is a global `grid` and it has no
    gaps or limit. Any other goes to the `stencils` on its `lattice`, with `method` or else the one
    that suits it; or, for a grid that has no rows and columns, raises.
    """

    count: int
    placed: BoolArray
    grid: Layers[Layout] | None
    targets: AtPoints | OnGrid | None
    lattice: Layers[Rectilinear] | None
    stencils: LatticeStencils | None
    method: str | None
    eps: float
    odd: bool | None
    _said: set[str] = field(default_factory=set)
    _seen: list[None] = field(default_factory=list)

    def values(
        self, given: Any, points: IntArray | None, clean: Cleaner, place: object
    ) -> FloatArray | None:
        given = clean(given)
        if np.isnan(given.flat[0]) and np.isnan(given).all():
            return None
        if (arranged := self._complete(given, place)) is None:
            return self._local(given, points, place)
        assert self.grid
        assert self.targets
        layout = self.grid.layout
        layout = (
            smoothest_layout(arranged, layout)
            if self.odd is None
            else replace(layout, odd=self.odd)
        )
        self._warn_if_unresolved(arranged, layout, place)
        targets = self.targets
        if points is not None and isinstance(targets, AtPoints):
            return targets.picked(points).values(layout.equiangular(arranged), layout)
        values = targets.values(layout.equiangular(arranged), layout)
        return values if points is None else values[points]

    def _complete(self, values: Any, place: object) -> FloatArray | None:
        """The slice checked and in its layout's order; None if it needs a local method."""
        try:
            arranged = self.grid.checked(values, place) if self.grid else None
        except GridError:
            if self.lattice is None:
                raise
            return None
        has_limit = self.lattice and arranged is not None and limit_reached(values) is not None
        return None if has_limit else arranged

    def _local(self, given: Any, points: IntArray | None, place: object) -> FloatArray:
        assert self.lattice
        assert self.stencils
        arranged, method = self.lattice.checked(given, place), self.method
        if "seam" not in self._said and check_seam(self.lattice, arranged, place):
            self._said.add("seam")
        if method is None:
            if (limit := limit_reached(arranged)) is not None:
                method, why = "linear", limit_reason(limit)
            else:
                method = best_method(trial(arranged, self.lattice.layout.grid))
                why = "it predicts left-out nodes best"
            if method not in self._said:
                self._said.add(method)
                LOG.info("%s gets method=%r, as %s.", place, method, why)
        return replace(self.stencils, method=method).in_slice(arranged, points)

    def _warn_if_unresolved(self, values: FloatArray, layout: Layout, place: object) -> None:
        assert self.grid
        # A run may begin with slices that are flat.
        if "unresolved" in self._said or not (self._seen or values.min() < values.max()):
            return
        self._seen.append(None)
        if len(self._seen) % _MEASURED != 1:
            return
        size = measure_band_limit(
            values, Spectrum.of(layout.equiangular(values), layout)
        ).unresolved
        if size > self.eps * np.abs(values).max() and "unresolved" not in self._said:
            self._said.add("unresolved")
            units = str(self.grid.variable.attrs.get("units", ""))
            warn(f"{place}: {unresolved_text(layout, size, units)}", UnresolvedWarning)
