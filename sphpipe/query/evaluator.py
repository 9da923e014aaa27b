"""`Evaluator`: a field as one picklable function of coordinates, which is what a Dask task runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import PointError, warn_client
from sphpipe.files.location import Location
from sphpipe.grids.geometry import Region
from sphpipe.kernels.window import Kernel
from sphpipe.models.ellipsoid import Place
from sphpipe.models.quantities import ELEMENTS, VECTOR
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.models.timing.clock import Clock
from sphpipe.progress import delayed_progress, is_watched
from sphpipe.query.local_sum import LocalSum, tile_sum_of
from sphpipe.query.points import (
    Flat,
    Points,
    check_heights,
    check_positions,
    check_times,
    flat_points,
    known_latitudes,
    no_value_notice,
    read_only,
)
from sphpipe.query.quantity import fill_quantity
from sphpipe.query.term_sum import Batch, NestedSum, PartialSum, TermSum
from sphpipe.query.tile_sum import BATCH, StackSum
from sphpipe.query.time_axis import TimeAxis
from sphpipe.store.description import Description, Dimension
from sphpipe.store.manifest import Manifest
from sphpipe.store.tiles import TileReader, Tiles

_WORTH_A_BAR = 1 << 17
# The points of one batch share the reading of tiles, and each takes a sum for every derivative.
_FORMULA_BATCH = 1 << 21
_ANY_CLOCK = Clock()


def count_lacking(values: FloatArray, points: Points) -> int:
    """How many points have all their coordinates, and yet a NaN among their values."""
    lacking = np.isnan(values).any(axis=0)
    if lacking.any():
        for coordinate in points.values():
            lacking &= ~np.isnan(coordinate)
    return int(np.count_nonzero(lacking))


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Gives a field's values, with the dimensions of `description` first, then the points'.

    Attributes
    ----------
    token
        Differs between evaluators that give different values.
    on_demand
        Whether the terms hold a source and compute what they need, in place of reading a build.
    nan_outside
        Whether a point outside the region or the grid gives NaN, and not an error.
    warns
        Off for a caller that makes many calls, and warns once itself.
    parts
        If it gives several fields, one after the other: what each of them is.
    """

    manifest: Manifest
    description: Description
    terms: tuple[PartialSum, ...]
    time_basis: TimeBasis | None
    token: str
    on_demand: bool = False
    nan_outside: bool = False
    warns: bool = True
    parts: tuple[Description, ...] = ()
    frame: str = "geodetic"

    @classmethod
    def of(
        cls, manifest: Manifest, tiles: Sequence[Tiles], kernels: Sequence[Kernel], token: str
    ) -> Evaluator:
        """The evaluator that reads each term's tiles with its kernel."""
        basis, terms = manifest.formula and manifest.formula.time_basis, []
        for term, own, kernel in zip(manifest.terms, tiles, kernels, strict=True):
            summed = tile_sum_of(own, kernel, manifest.is_nested)
            if term.first_polynomial:
                summed = StackSum(own, kernel, term.first_polynomial)
            # Each set is stored times the largest weight that it gets.
            scales = basis.inverse_sizes if basis and term.timed else None
            shell = manifest.formula and TermSum.of_shell(summed, term.heights, scales)
            terms.append(shell or TermSum.of_layers(summed))
        sums = [NestedSum(tuple(terms), False)] if manifest.is_nested else terms
        return cls(manifest, manifest.description, tuple(sums), basis or None, token)

    @classmethod
    def of_source(cls, manifest: Manifest, terms: Sequence[PartialSum], token: str) -> Evaluator:
        """The evaluator of terms that are computed on demand, and so are not in the manifest."""
        basis = manifest.formula.time_basis if manifest.formula else None
        return cls(manifest, manifest.description, tuple(terms), basis, token, on_demand=True)

    def along(self, axis: TimeAxis) -> Evaluator:
        """The evaluator that interpolates one of a grid's own dimensions in time."""
        (term,), description = self.terms, self.description
        assert isinstance(term, TermSum)
        basis, order = axis.basis()
        by_time = np.moveaxis(term.layers.reshape(description.shape), axis.index, 0)
        layers = by_time.reshape(len(order), -1, 1)[order]
        others = tuple(each for k, each in enumerate(description.dimensions) if k != axis.index)
        return replace(
            self,
            description=replace(description, dimensions=others),
            terms=(replace(term, layers=layers, set_scales=np.ones(len(order))),),
            time_basis=basis,
            token=f"{self.token}-timed",
        )

    def with_nan_outside(self) -> Evaluator:
        """The evaluator that gives NaN at points outside the region or the grid."""

        def lenient(term: PartialSum) -> PartialSum:
            if isinstance(term, NestedSum):
                return replace(term, nan_outside=True)
            if isinstance(term, TermSum) and isinstance(term.tile_sum, LocalSum):
                return replace(term, tile_sum=replace(term.tile_sum, nan_outside=True))
            return term

        terms = tuple(map(lenient, self.terms))
        return replace(self, terms=terms, nan_outside=True, token=f"{self.token}-nan")

    def with_elements(self) -> Evaluator:
        """The evaluator of a magnetic field that adds declination, inclination and intensity."""
        components = Dimension("component", 6, np.array([*VECTOR, *ELEMENTS]))
        description = replace(self.description, dimensions=(components,))
        return replace(self, description=description, token=f"{self.token}-elements")

    def in_frame(self, frame: str) -> Evaluator:
        """The evaluator of a vector or tensor along the geodetic, geocentric or ecef axes."""
        (components,), axes = self.description.dimensions, dict(zip(VECTOR, "xyz", strict=True))
        if frame == "ecef" and components.labels is not None:
            labels = ["".join(axes[x] for x in each.split("_")) for each in components.labels]
            components = replace(components, labels=np.array(labels))
        description = replace(self.description, dimensions=(components,))
        return replace(self, description=description, frame=frame, token=f"{self.token}-{frame}")

    def __call__(self, points: Points) -> FloatArray:
        """The values at coordinates that broadcast, of shape ``self.shape`` + theirs."""
        if (values := self._at_one_point(points)) is not None:
            return values.reshape(self.shape)
        flat, shape = flat_points(points, self.clock)
        if len(flat["lat"]) * self.outputs >= _WORTH_A_BAR and is_watched():
            values = self._values_with_progress(flat)
        else:
            values = self.values(flat)
        basis = self.time_basis
        if basis and self.warns and (gaps := basis.gaps_at(flat["clock"])):
            warn_client(basis.gap_notice(gaps))
        if self.warns and self.may_lack_values and (count := count_lacking(values, flat)):
            warn_client(no_value_notice(count))
        # A point without a position has no integer.
        if self.dtype != values.dtype and not np.isnan(values).any():
            values = values.astype(self.dtype)
        return values.reshape(self.shape + shape)

    def values(self, points: Flat) -> FloatArray:
        """Values of shape (output, point): the sum of the terms, through the formula if any."""
        batch, formula, times = self._checked(points), self.manifest.formula, points.get("clock")
        if formula is None:
            return self.terms[0](self._in_time(batch, times))
        out = np.empty((self.outputs, len(batch.lat)))
        place_of = Place.of if self.on_demand or self.manifest.format > 1 else Place.by_numpy
        for some in self._parts(batch.lat):
            own = self._in_time(batch.picked(some), None if times is None else times[some])
            values = out[:, some]
            sums = self._sum_terms(own, len(formula.gains))
            fill_quantity(formula, own, sums, values, place_of, self.frame)
            if not isinstance(some, slice):
                out[:, some] = values
        return out

    def batch(self, points: Flat) -> Batch:
        """The points as the terms get them. Raises `PointError` for one that has no value."""
        return self._in_time(self._checked(points), points.get("clock"))

    def _parts(self, lat: FloatArray) -> list[Any]:
        """The points in parts that are small enough to sum at once, as slices or indices."""
        parts = [slice(k, k + _FORMULA_BATCH) for k in range(0, len(lat), _FORMULA_BATCH)]
        if not self.on_demand or len(parts) < 2:
            return parts
        # A band of latitudes is computed as a whole, and the next part should not need it again.
        order = np.argsort(np.nan_to_num(np.abs(lat) * 2.8).astype(np.uint8), kind="stable")
        return [order[part] for part in parts]

    def tiles_of(self, points: Flat) -> Any:
        """Check the points, and give each one's tile in the first term; `tile_count` for a NaN."""
        lat = self._checked(points).lat
        if not self.tiles:
            return np.zeros(len(lat), np.int32)
        tiles, lenient = self.tiles[0], self.nan_outside or self.manifest.is_nested
        return tile_sum_of(tiles, tiles.array.kernel, lenient).locate(lat, points["lon"])[0]

    def _checked(self, points: Flat) -> Batch:
        """Check the points' limits, and give a NaN latitude to any that lacks a height or time."""
        manifest, height = self.manifest, points.get("height")
        if self.nan_outside and (region := self._region):
            check_positions(points["lat"], points["lon"], None)
            outside = region.excludes(points["lat"], points["lon"])
            points = {**points, "lat": read_only(np.where(outside, np.nan, points["lat"]))}
        # A lone sum checks the positions itself, in the pass that finds their tiles.
        if manifest.formula or self.time_basis:
            check_positions(points["lat"], points["lon"], manifest.region)
        if height is not None:
            check_heights(height, *manifest.heights, not self.on_demand)
        elif any(manifest.heights):
            height = np.zeros(len(points["lat"]))
            check_heights(height, *manifest.heights, not self.on_demand)
        if self.time_basis:
            check_times(points["clock"], self.time_basis)
        return Batch(known_latitudes(points), points["lon"], height)

    def _in_time(self, batch: Batch, times: FloatArray | None) -> Batch:
        """The batch with its weights in the time basis, for `times` on the field's clock."""
        if self.time_basis is None or times is None:
            return batch
        return Batch(*batch[:3], *self.time_basis.weights(times))

    def by_height(self, batch: Batch) -> Iterator[tuple[PartialSum, Any, Batch]]:
        """Each term that holds any of the points, their index, and those as the term reads them.

        A height on the edge between two shells belongs to the lower one.
        """
        if (formula := self.manifest.formula) and formula.radial:
            batch = batch.at_feet(formula.ellipsoid)
        lowest = min((term.heights[0] for term in self.terms), default=0.0)
        for term in self.terms:
            members: Any = slice(None)
            if formula and batch.height is not None:
                low, high = term.heights
                inside = (batch.height > low) | (low == lowest)
                inside &= batch.height <= high
                members = members if inside.all() else np.flatnonzero(inside)
            if len((own := batch.picked(members)).lat):
                yield term, members, own

    def _sum_terms(self, batch: Batch, outputs: int) -> FloatArray:
        """The sum of the terms, of shape (derivative, point)."""
        sums = np.zeros((outputs, len(batch.lat)))
        for term, members, own in self.by_height(batch):
            sums[:, members] += term(own)
        return sums

    def _at_one_point(self, points: Points) -> FloatArray | None:
        """The values at a point given as two plain numbers; None if it needs the general path."""
        lat, lon = points["lat"], points["lon"]
        if len(points) != 2 or self.manifest.formula or not isinstance(self.terms[0], TermSum):
            return None
        if isinstance(lat, float | int) and isinstance(lon, float | int):
            return self.terms[0].tile_sum.one_point(float(lat), float(lon))
        return None

    def _values_with_progress(self, points: Flat) -> FloatArray:
        # A step is one of the sum's batches, so that no tile is read more often for the bar.
        count, step = len(points["lat"]), BATCH // min(self.outputs, 2)
        with delayed_progress("Evaluating") as advance:
            if count <= step or self.on_demand:
                return self.values(points)
            out = np.empty((self.outputs, count))
            for first in range(0, count, step):
                some = slice(first, first + step)
                try:
                    out[:, some] = self.values({name: x[some] for name, x in points.items()})
                except PointError as error:
                    raise error.after(first) from None
                advance(min(step, count - first) / count)
        return out

    def flat(self, points: Points) -> Flat:
        """The coordinates as flat arrays, with times on this field's clock."""
        return flat_points(points, self.clock)[0]

    @property
    def tiles(self) -> list[TileReader]:
        """The tiles of each term, the finest first."""
        return [tiles for term in self.terms if (tiles := term.tiles)]

    @property
    def _region(self) -> Region | None:
        if self.manifest.formula or not self.tiles:
            return self.manifest.region
        return self.tiles[0].array.region

    @property
    def may_lack_values(self) -> bool:
        """Whether a point with all its coordinates can get NaN."""
        return self.nan_outside or bool(self.description.provenance.missing_nodes)

    @property
    def dtype(self) -> np.dtype[Any]:
        """float64, or the source's own integer type if every point gets the value of one node."""
        floats = self.may_lack_values or self.time_basis
        return np.dtype("f8" if floats else self.description.provenance.dtype or "f8")

    @property
    def shape(self) -> tuple[int, ...]:
        return self.description.shape

    @property
    def outputs(self) -> int:
        """The number of values for each point."""
        return self.description.layers

    @property
    def tile_count(self) -> int:
        return self.tiles[0].array.tiling.count if self.tiles else 1

    @property
    def most_cached(self) -> int | None:
        """The bytes of tiles that it keeps, if that is less than the cache allows."""
        return None

    @property
    def nbytes(self) -> int:
        return sum(tiles.array.nbytes for tiles in self.tiles)

    @property
    def location(self) -> Location | None:
        """Where the tiles are read from; None if the evaluator holds all that it needs."""
        return self.tiles[0].location if self.tiles else None

    @property
    def clock(self) -> Clock:
        return self.time_basis.clock if self.time_basis else _ANY_CLOCK

    def __dask_tokenize__(self) -> str:
        return self.token
