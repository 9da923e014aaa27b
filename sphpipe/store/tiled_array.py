"""A tiled array of a store: where its chunks lie and what their bytes mean."""

from __future__ import annotations

import math
from dataclasses import dataclass

import google_crc32c
import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.grids.region import Region
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.window import Kernel
from sphpipe.store.packing import Packing

# The crc32c of any bytes that end in their own crc32c.
_INTACT = 0x48674BC7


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
    pole.
    """

    key: str
    shape: tuple[int, ...]
    tiling: Tiling
    kernel: Kernel
    region: Region | None = None
    packing: Packing | None = None
    odd: bool = False

    @property
    def layers(self) -> int:
        return math.prod(self.shape)

    @property
    def chunks(self) -> int:
        return self.layers * self.tiling.count

    @property
    def nbytes(self) -> int:
        """Size in memory."""
        return self.chunks * self.tiling.tile_bytes

    @property
    def most_bytes(self) -> int:
        """The size of all chunks in bytes, before any compression."""
        width = np.dtype(self.packing.dtype).itemsize if self.packing else 8
        return self.nbytes * width // 8 + 4 * self.chunks

    @property
    def checksums_key(self) -> str:
        """The key of the array that lists every chunk's crc32c."""
        return f"{self.key}_crc32c"

    def chunk_key(self, layer: int, tile: int) -> str:
        """The path of a chunk within its term's folder."""
        index = (*np.unravel_index(layer, self.shape), *divmod(tile, self.tiling.counts[1]), 0, 0)
        return "/".join([self.key, "c", *map(str, index)])

    def encode(self, values: FloatArray) -> tuple[memoryview, bytes]:
        """A padded tile as a chunk's body, and the four bytes of crc32c that follow it."""
        if self.packing:
            packed = self.packing.encode(values)
            return memoryview(packed), google_crc32c.value(packed).to_bytes(4, "little")
        body = np.ascontiguousarray(values, "<f8").reshape(-1).view(np.uint8)
        return body.data, google_crc32c.value(body).to_bytes(4, "little")

    def decode(self, chunk: bytes, expected: int) -> FloatArray:
        """The padded tile, of shape (y, x), in a chunk whose crc32c must be `expected`."""
        if not self.packing and len(chunk) != self.tiling.tile_bytes + 4:
            raise DamagedChunk(f"has {len(chunk)} bytes, not {self.tiling.tile_bytes + 4}")
        if checksum_of(chunk) != expected:
            raise DamagedChunk("belongs to another tile or another build")
        if self.packing:
            return self.packing.decode(chunk[:-4]).reshape(self.tiling.padded_shape)
        values = np.frombuffer(chunk, "<f8", len(chunk) // 8)
        return values.astype(np.float64, copy=False).reshape(self.tiling.padded_shape)
