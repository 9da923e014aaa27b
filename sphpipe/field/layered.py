"""The field of a quantity that has components, heights or times."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.field import Field, Request
from sphpipe.grids.geometry import Grid
from sphpipe.grids.region import Region
from sphpipe.models.quantities import ELEMENTS, QUANTITIES, VECTOR
from sphpipe.query.accuracy import check_within
from sphpipe.query.block import BlockSum
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.layered import LayeredEvaluator
from sphpipe.store.description import Dimension
from sphpipe.store.layered import LayeredManifest
from sphpipe.store.tiles import Tiles, check_memory

if TYPE_CHECKING:
    import xarray as xr

_CHUNK = 512
_HEIGHT = {
    "standard_name": "height_above_reference_ellipsoid",
    "units": "m",
    "comment": "Too far apart to interpolate between. For other heights, use Field.evaluate.",
}


@dataclass(frozen=True, eq=False)
class PartTiles:
    """The tiles of each part."""

    parts: tuple[Tiles, ...]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def load(self) -> PartTiles:
        check_memory(sum(tiles.array.nbytes for tiles in self.parts))
        return PartTiles(tuple(tiles.load() for tiles in self.parts))


class LayeredField(Field):
    """See `Field`."""

    _manifest: LayeredManifest

    @classmethod
    def of(cls, manifest: LayeredManifest, tiles: Sequence[Tiles]) -> LayeredField:
        return cls(manifest, PartTiles(tuple(tiles)))

    @property
    def _needs(self) -> tuple[str, ...]:
        formula = self._manifest.formula
        return ("height",) * any(formula.heights) + ("time",) * (formula.time_basis is not None)

    _takes = _needs

    @property
    def _cannot_follow(self) -> dict[str, str]:
        formula = self._manifest.formula
        if any(formula.heights) or not QUANTITIES[formula.quantity].has_heights:
            return {}
        return {
            "height": f"The store holds {formula.quantity} only on the ellipsoid. Build it with "
            "heights=(low, high), or pass height=0 (--height 0) if the surface is what you want."
        }

    def _bound(self, eps: float | None) -> float:
        if eps is not None:
            check_within(eps, self.error_bound, self._manifest.peak)
        return self.error_bound

    def _new_evaluator(self, request: Request, tiles: Any) -> Evaluator:
        manifest, formula = self._manifest, self._manifest.formula
        self._bound(request.eps)
        if formula.time_basis and not request.timed:
            raise InputError(
                f"This field depends on time. Give time= (--time), from {formula.time_basis.span_text}."
            )
        description, elements = (
            manifest.description,
            request.table and formula.quantity == "magnetic",
        )
        if elements:
            labels = np.array([*VECTOR, *ELEMENTS])
            description = replace(description, dimensions=(Dimension("component", 6, labels),))
        sums = tuple(BlockSum(each, each.array.kernel) for each in tiles.parts)
        token = f"{tiles.token}-{elements}"
        return LayeredEvaluator(
            description, formula.time_basis, token, formula, manifest.parts, sums, elements
        )

    @property
    def _region(self) -> Region | None:
        return self._manifest.formula.region

    def _grid(self) -> xr.DataArray:
        import xarray as xr

        from sphpipe.store.metadata import LATITUDE, LONGITUDE

        formula, parts = self._manifest.formula, self._manifest.parts
        grid = Grid.for_band((self.degree + 2,) * 2, 2)
        if parts:
            grid = parts[0].manifest.array.tiling.grid
        elif formula.region:
            grid = formula.region.crop(grid)
        lat, lon = (axis.degrees(axis.nodes()) for axis in (grid.lat, grid.lon))
        if box := formula.region:
            lat = lat[(box.south <= lat) & (lat <= box.north)]
            lon = lon[~box.excludes(np.full_like(lon, box.south), lon)]
        axes: dict[str, Any] = {}
        if formula.time_basis:
            first, last = formula.time_basis.time_span
            breaks = [
                formula.time_basis.clock.instant(number)
                for number in formula.time_basis.breaks[1:-1]
            ]
            axes["time"] = np.array([first, *breaks, last]), {}, 1
        if any(formula.heights):
            edges = np.unique([*formula.heights, *(part.high for part in parts)])
            axes["height"] = (
                edges,
                _HEIGHT,
                1,
            )
        axes |= {"lat": (lat, LATITUDE, _CHUNK), "lon": (lon, LONGITUDE, _CHUNK)}
        points: dict[str, Any] = {
            name: xr.DataArray(values, {name: (name, values, attrs)}, name).chunk(chunk)
            for name, (values, attrs, chunk) in axes.items()
        }
        return self.evaluate(**points, plan="local").transpose(..., *axes)
