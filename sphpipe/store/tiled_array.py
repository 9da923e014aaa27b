"""A tiled array of a store: where its chunks lie and what their bytes mean.

Zarr's own codecs can undo each step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.grids.geometry import Region
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.window import Kernel

# Third differences along a row are smallest for fields like the geoid, above all near the poles.
_DIFFERENCES = 3
# Added to them, so that their upper bytes do not all repeat the sign.
_BIAS = 0x8080
_LEVEL = 9
# The differences are up to eight times as large, and must pass through a float64 unchanged.
_LARGEST = {"int32": 2**27, "int64": 2**49}

# The crc32c of any bytes that end in their own crc32c.
_INTACT = 0x48674BC7

Tile = NDArray[Any]
"""A padded tile as the sum reads it: of `TiledArray.tile_shape` and `TiledArray.dtype`."""


@dataclass(frozen=True)
class Packing:
    """Stores values as whole multiples of `step`, in integers of `dtype`.

    Unless they are `compressed`, they stay integers in memory, and none stands for NaN.
    """

    step: float
    dtype: str
    compressed: bool = True

    @classmethod
    def fitting(cls, step: float, peak: float) -> Packing | None:
        """The packing with the narrowest integers that reach `peak`; None if none do."""
        fits = (cls(step, dtype) for dtype, limit in _LARGEST.items() if peak < step * (limit - 1))
        return next(fits, None)

    @property
    def missing(self) -> int:
        """The integer that stands for NaN, at a node beyond the edge of a regional source."""
        return -_LARGEST[self.dtype] if self.compressed else int(np.iinfo(self.dtype).min)

    @property
    def _stored(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    def encode(self, values: FloatArray) -> bytes:
        """The values rounded, differenced, shuffled and compressed."""
        from numcodecs import Shuffle, Zstd

        counts = np.nan_to_num(np.rint(values.ravel() / self.step), nan=self.missing)
        numbers = counts.astype(self._stored)
        for _ in range(_DIFFERENCES):
            numbers[1:] = np.diff(numbers)
        numbers += _BIAS
        return bytes(Zstd(_LEVEL).encode(Shuffle(numbers.itemsize).encode(numbers)))

    def decode(self, body: bytes) -> FloatArray:
        """The values that `encode` packed, as a flat array."""
        from numcodecs import Shuffle, Zstd

        content = Shuffle(self._stored.itemsize).decode(Zstd().decode(body))
        numbers = np.frombuffer(content, self._stored) - _BIAS
        for _ in range(_DIFFERENCES):
            np.cumsum(numbers, out=numbers, dtype=numbers.dtype)
        return np.where(numbers == self.missing, np.nan, numbers * self.step)

    def zarr_options(self) -> dict[str, Any]:
        """The same steps, as arguments of Zarr's ``create_array``."""
        from zarr.codecs import Crc32cCodec, ZstdCodec, numcodecs

        if not self.compressed:
            return {"dtype": self.dtype, "fill_value": self.missing}
        kind = self._stored.str
        bias = numcodecs.FixedScaleOffset(offset=-_BIAS, scale=1, dtype=kind, astype=kind)
        shuffle = numcodecs.Shuffle(elementsize=self._stored.itemsize)
        return {
            "dtype": self.dtype,
            "fill_value": self.missing,
            "filters": [*[numcodecs.Delta(dtype=kind)] * _DIFFERENCES, bias],
            "compressors": [shuffle, ZstdCodec(level=_LEVEL), Crc32cCodec()],
        }


class DamagedChunk(Exception):
    """What is wrong with a chunk's bytes, as the end of a sentence about it."""


def checksum_of(chunk: bytes) -> int:
    """The crc32c that a chunk ends in, after checking it."""
    if len(chunk) < 4 or google_crc32c.value(chunk) != _INTACT:
        raise DamagedChunk("fails its checksum")
    return int.from_bytes(chunk[-4:], "little")


@dataclass(frozen=True, eq=False)
class TiledArray:
    """A grid stored as haloed tiles, one Zarr chunk per tile and layer, with its kernel.

    Only points within `region`, if there is one, have values. `odd` layers change sign across a
    pole. With a `node_shape`, each node holds a stack of values, side by side.
    """

    key: str
    shape: tuple[int, ...]
    tiling: Tiling
    kernel: Kernel
    region: Region | None = None
    packing: Packing | None = None
    odd: bool = False
    node_shape: tuple[int, ...] = ()

    @property
    def layers(self) -> int:
        return math.prod(self.shape)

    @property
    def chunks(self) -> int:
        return self.layers * self.tiling.count

    @cached_property
    def depth(self) -> int:
        """The number of values at each node of a layer."""
        return math.prod(self.node_shape)

    @property
    def is_compressed(self) -> bool:
        return self.packing is not None and self.packing.compressed

    @cached_property
    def step(self) -> float | None:
        """The size of a unit, if the values are integers in memory."""
        return self.packing.step if self.packing and not self.is_compressed else None

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The type of the values in memory."""
        return np.dtype(self.packing.dtype if self.packing and self.step else "float64")

    @property
    def tile_shape(self) -> tuple[int, ...]:
        """The shape of one layer of one tile, with its halo."""
        return self.tiling.padded_shape + self.node_shape

    @cached_property
    def tile_bytes(self) -> int:
        """The size in memory of one layer of one tile."""
        return math.prod(self.tile_shape) * self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        """Size in memory."""
        return self.chunks * self.tile_bytes

    @property
    def most_bytes(self) -> int:
        """The size of all chunks in bytes, before any compression."""
        width = np.dtype(self.packing.dtype).itemsize if self.packing else 8
        return self.nbytes * width // self.dtype.itemsize + 4 * self.chunks

    @property
    def checksums_key(self) -> str:
        """The key of the array that lists every chunk's crc32c."""
        return f"{self.key}_crc32c"

    def chunk_key(self, layer: int, tile: int) -> str:
        """The path of a chunk within its term's folder."""
        index = (*np.unravel_index(layer, self.shape), *divmod(tile, self.tiling.counts[1]))
        return "/".join([self.key, "c", *map(str, index), *"0" * len(self.tile_shape)])

    def encode(self, values: Tile) -> tuple[memoryview, bytes]:
        """A padded tile as a chunk's body, and the four bytes of crc32c that follow it."""
        if self.packing and self.is_compressed:
            packed = self.packing.encode(values)
            return memoryview(packed), google_crc32c.value(packed).to_bytes(4, "little")
        body = np.ascontiguousarray(values, self.dtype.newbyteorder("<")).reshape(-1).view(np.uint8)
        return body.data, google_crc32c.value(body).to_bytes(4, "little")

    def decode(self, chunk: bytes, expected: int) -> Tile:
        """The padded tile in a chunk whose crc32c must be `expected`."""
        if not self.is_compressed and len(chunk) != self.tile_bytes + 4:
            raise DamagedChunk(f"has {len(chunk)} bytes, not {self.tile_bytes + 4}")
        if checksum_of(chunk) != expected:
            raise DamagedChunk("belongs to another tile or another build")
        if self.packing and self.is_compressed:
            return self.packing.decode(chunk[:-4]).reshape(self.tiling.padded_shape)
        values = np.frombuffer(chunk, self.dtype.newbyteorder("<"), math.prod(self.tile_shape))
        return values.astype(self.dtype, copy=False).reshape(self.tile_shape)

    def values(self, tile: Tile) -> FloatArray:
        """The values that a tile stands for."""
        return tile * self.step if self.step else tile

    def at_nodes(self, values: FloatArray, tile: int) -> FloatArray:
        """The field at a tile's own nodes, from the `values` of the padded tile."""
        if self.kernel.lat.prefilter_radius:
            from scipy.ndimage import correlate1d

            # The store holds filtered values, and the window sum at the nodes gives the true ones.
            for axis, window in enumerate((self.kernel.lat, self.kernel.lon)):
                values = correlate1d(values, np.r_[0, window.weights(np.zeros(1))[0]], axis)
        return values[self.tiling.interior(tile)]
