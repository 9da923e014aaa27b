"""Interpolating a block of whole slices, one slice at a time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sphpipe.arrays import BoolArray, FloatArray, IntArray
from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.errors import GridError, UnresolvedWarning, warn, warn_client
from sphpipe.grids.fourier.band_limit import measure_band_limit, unresolved_text
from sphpipe.grids.fourier.spectrum import Spectrum, smoothest_spectrum
from sphpipe.grids.local_choice import limit_reached
from sphpipe.grids.recognition.layers import Layers
from sphpipe.grids.recognition.layout import Layout
from sphpipe.query.points import no_value_notice
from sphpipe.query.refinement import AtPoints, OnGrid
from sphpipe.threads import map_on_threads
from sphpipe.xarray_api.local_slices import LocalTargets


class Selection(NamedTuple):
    """A slice, by its index along the last leading axes of a block, and its own targets.

    Without `points` it has all targets.
    """

    slice: tuple[int, ...]
    points: IntArray | None = None


@dataclass(frozen=True, eq=False)
class Slices:
    """The slices of one variable, and where their values are wanted.

    A slice gives its band-limited function if there is a global `grid` and it has no gaps or limit.
    Any other goes to `local`; or, for a grid that has no rows and columns, raises.

    `labels` are those of the leading dimensions, for messages.
    `in_gaps` marks the targets that lie in a gap of any slice. It is None for lazy slices, which
    warn as they are computed.
    """

    place: str
    grid: Layers[Layout] | None
    targets: AtPoints | OnGrid | None
    local: LocalTargets | None
    eps: float
    labels: Mapping[Hashable, Any]
    missing: MissingValues
    in_gaps: BoolArray | None
    _counted: list[int] = field(default_factory=list)
    _warned: list[str] = field(default_factory=list)

    def size_of(self, selection: Selection) -> int:
        """The number of targets that a selection has."""
        whole: Any = self.targets or self.local
        return whole.count if selection.points is None else len(selection.points)

    def fill(
        self, block: Any, start: Sequence[int], selections: Sequence[Selection], out: FloatArray
    ) -> None:
        """Interpolate a block into `out`, of shape (*free axes, the selections' targets in turn).

        The free axes are the leading ones that the selections do not index.

        `start` is the index of the block's first slice among all.
        """
        edges = np.cumsum([0, *map(self.size_of, selections)])
        whole: Any = self.targets
        targets = [
            whole if each.points is None or not whole else whole.picked(each.points)
            for each in selections
        ]
        calls = [(free, k) for free in np.ndindex(out.shape[:-1]) for k in range(len(selections))]
        # The band limit is measured on one slice of a block: on all it would slow the work down.
        varied = ((free, k) for free, k in calls if _varies(block[free + selections[k].slice]))
        measured = None if self._warned or not self.grid else next(varied, None)
        lacking = np.zeros(out.shape[-1], bool)

        def selection(free: tuple[int, ...], k: int) -> None:
            index, own = free + selections[k].slice, out[free][edges[k] : edges[k + 1]]
            place = _Place(self, np.add(start, index).tolist())
            given = self.missing.masked(block[index])
            if np.isnan(given.flat[0]) and np.isnan(given).all():
                own[:] = np.nan
                return
            if (values := self._complete(given, place)) is None:
                assert self.local
                self.local.fill(given, selections[k].points, own, place)
                lacking[edges[k] : edges[k + 1]][np.isnan(own)] = True
                return
            assert self.grid
            spectrum = smoothest_spectrum(values, self.grid.layout)
            if (free, k) == measured:
                self._warn_if_unresolved(values, spectrum, place)
            targets[k].fill(spectrum, own)

        map_on_threads(selection, *zip(*calls, strict=True))
        if lacking.any():
            self._note_gaps(np.flatnonzero(lacking), selections)

    def _note_gaps(self, points: IntArray, selections: Sequence[Selection]) -> None:
        """Mark or count the targets on the grid, among these places in a block's results."""
        assert self.local
        if own := [each.points for each in selections if each.points is not None]:
            # A target between two slices is in the selections of both.
            points = np.unique(np.concatenate(own)[points])
        points = points[self.local.placed[points]]
        if self.in_gaps is not None:
            self.in_gaps[points] = True
        elif len(points) and not self._counted:
            self._counted.append(len(points))
            notice = no_value_notice(len(points))
            warn_client(f"{self.place}: {notice} Later blocks are not counted.")

    def _complete(self, values: Any, place: _Place) -> FloatArray | None:
        """The slice checked and in its layout's order; None if it needs a local method."""
        try:
            arranged = self.grid.checked(values, place) if self.grid else None
        except GridError:
            if self.local is None:
                raise
            return None
        has_limit = self.local and arranged is not None and limit_reached(arranged) is not None
        return None if has_limit else arranged

    def _warn_if_unresolved(self, values: FloatArray, spectrum: Spectrum, place: _Place) -> None:
        size = measure_band_limit(values, spectrum).unresolved
        if size > self.eps * np.abs(values).max() and not self._warned:
            assert self.grid
            units = str(self.grid.variable.attrs.get("units", ""))
            self._warned.append(f"{place}: {unresolved_text(spectrum.layout, size, units)}")
            warn(self._warned[0], UnresolvedWarning)


def _varies(values: Any) -> bool:
    return bool(values.min() < values.max())


class _Place(NamedTuple):
    """A slice's name, which is put into words only for a message."""

    slices: Slices
    position: list[int]

    def __str__(self) -> str:
        pairs = zip(self.slices.labels.items(), self.position, strict=True)
        return ", ".join([self.slices.place, *(f"{dim}={x[k]}" for (dim, x), k in pairs)])
