"""A field and a kernel as one picklable function of coordinates: what a Dask task runs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.query.block import BlockSum, find_tiles
from sphpipe.store.tiles import MemoryTiles, Tiles

Points = Mapping[str, Any]
"""Coordinates by name: ``lat`` and ``lon``."""


def check_numeric(name: str, dtype: Any) -> None:
    if getattr(dtype, "kind", "O") not in "fiu":
        raise InputError(
            f"{name} holds {dtype}, not real numbers. Convert it to degrees as floats."
        )


def as_floats(name: str, values: Any) -> FloatArray:
    """A coordinate as float64, with NaN for whatever is masked or missing."""
    if hasattr(values, "iloc"):
        check_numeric(name, values.dtype)
        return values.to_numpy(np.float64, na_value=np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Pass an array.") from None
    check_numeric(name, array.dtype)
    array = array.astype(np.float64, copy=False)
    return np.where(values.mask, np.nan, array) if hasattr(values, "mask") else array


def broadcast_shape(points: Points) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(np.shape(values) for values in points.values()))
    except ValueError:
        shapes = " and ".join(f"{name} has shape {np.shape(v)}" for name, v in points.items())
        raise InputError(
            f"{shapes}, which do not broadcast. Give one value of each per point, or "
            "lat[:, None] with lon for a grid."
        ) from None


def flat_points(points: Points) -> tuple[dict[str, FloatArray], tuple[int, ...]]:
    """The coordinates broadcast and flattened, and the shape that they had."""
    arrays = {name: as_floats(name, values) for name, values in points.items()}
    shape = arrays["lat"].shape
    if any(array.shape != shape for array in arrays.values()):
        shape = broadcast_shape(arrays)
        arrays = {name: np.broadcast_to(array, shape) for name, array in arrays.items()}
    return {name: _flat(array) for name, array in arrays.items()}, shape


@dataclass(frozen=True, eq=False)
class Evaluator:
    """Values with the field's leading dimensions first, then those of the points."""

    block_sum: BlockSum

    @property
    def tiles(self) -> Tiles:
        return self.block_sum.tiles

    @property
    def shape(self) -> tuple[int, ...]:
        return self.tiles.sheet.shape

    @property
    def outputs(self) -> int:
        """The number of values for each point."""
        return math.prod(self.shape)

    @property
    def tile_count(self) -> int:
        return self.tiles.sheet.tiling.count

    @property
    def holds_values(self) -> bool:
        """Whether sending this to a worker sends the grid too."""
        return isinstance(self.tiles, MemoryTiles)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        kernel = self.block_sum.kernel
        return self.tiles.token, kernel.lat.table.tobytes(), kernel.lon.table.tobytes()

    def tiles_of(self, points: Points) -> Any:
        """Check points from `flat_points`, and give each one's tile: `tile_count` for a NaN."""
        return find_tiles(self.tiles.sheet, points["lat"], points["lon"])[0]

    def __call__(self, points: Points) -> FloatArray:
        flat, shape = flat_points(points)
        return self.block_sum(flat["lat"], flat["lon"]).reshape(self.shape + shape)


def _flat(array: FloatArray) -> FloatArray:
    """Contiguous, aligned and read-only: one array type, so that each loop is compiled once."""
    flat = array.ravel() if array.flags.aligned else array.flatten()
    flat.flags.writeable = False
    return flat
