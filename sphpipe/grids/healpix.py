"""The rings, centres and two orders of HEALPix pixels: Górski et al. (2005), §4."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError

UNSEEN = -1.6375e30
"""What stands in a pixel that has no value."""
MOST_NSIDE = 1 << 20
# For each of the twelve base pixels, its southern corner: the ring in nsides, the longitude in 45°.
_CORNER_RING = np.repeat([2, 3, 4], 4)
_CORNER_LON = np.array([1, 3, 5, 7, 0, 2, 4, 6, 1, 3, 5, 7])


@dataclass(frozen=True)
class Healpix:
    """The grid of 12 × nside² pixels. Its 4 × nside − 1 rings run from north to south."""

    nside: int
    nested: bool = False

    def __post_init__(self) -> None:
        nside = self.nside
        if (
            not isinstance(nside, Integral)
            or isinstance(nside, bool)
            or not 0 < nside <= MOST_NSIDE
        ):
            raise InputError(f"nside={nside!r} is not possible. Give 1 to {MOST_NSIDE:,}.")
        object.__setattr__(self, "nside", int(nside))
        if self.nested and self.level is None:
            raise InputError(
                f"Nested order needs a power of 2 as nside, not {nside}. Use ring order."
            )

    @staticmethod
    def nside_of(count: int) -> int | None:
        """The nside of a whole map of so many pixels, if there is one."""
        nside = math.isqrt(count // 12)
        return nside if count and count == 12 * nside**2 else None

    @property
    def level(self) -> int | None:
        """The logarithm of nside to the base 2, if that is whole."""
        return None if self.nside & (self.nside - 1) else self.nside.bit_length() - 1

    @property
    def count(self) -> int:
        return 12 * self.nside**2

    @cached_property
    def sizes(self) -> IntArray:
        """The number of pixels in each ring."""
        ring = np.arange(1, 4 * self.nside)
        return 4 * np.minimum(np.minimum(ring, ring[::-1]), self.nside)

    @cached_property
    def starts(self) -> IntArray:
        """The number, in ring order, of each ring's first pixel."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def shifts(self) -> FloatArray:
        """The longitude of each ring's first pixel, in its own steps: ½ or 0."""
        ring = np.arange(1, 4 * self.nside)
        return np.where((self.sizes == 4 * self.nside) & ((ring - self.nside) % 2 == 1), 0.0, 0.5)

    @cached_property
    def colatitudes(self) -> FloatArray:
        """Of each ring, in radians."""
        ring = np.arange(1, 2 * self.nside + 1) / self.nside
        in_cap = 2 * np.arcsin(ring / math.sqrt(6))
        north = np.where(ring < 1, in_cap, np.arccos(np.minimum((4 - 2 * ring) / 3, 1)))
        return np.concatenate([north, np.pi - north[-2::-1]])

    def in_ring_order(self, pixels: IntArray) -> IntArray:
        """The numbers that these pixels have in ring order."""
        if not self.nested:
            return pixels
        base, inner = np.divmod(pixels, self.nside**2)
        # Even bits count north-east from the base pixel's southern corner, and odd ones north-west.
        x, y = np.zeros((2, *pixels.shape), np.int64)
        for bit in range(self.level or 0):
            x |= (inner >> bit) & (1 << bit)
            y |= (inner >> (bit + 1)) & (1 << bit)
        ring = _CORNER_RING[base] * self.nside - x - y - 2
        size = self.sizes[ring]
        return self.starts[ring] + (_CORNER_LON[base] * (size // 4) + x - y) // 2 % size

    def centres(self, pixels: IntArray) -> FloatArray:
        """The latitudes and longitudes of these pixels in degrees, of shape (2, pixel)."""
        pixels = self.in_ring_order(pixels)
        ring = np.searchsorted(self.starts, pixels, "right") - 1
        lon = (pixels - self.starts[ring] + self.shifts[ring]) * 360 / self.sizes[ring]
        return np.array([90 - np.degrees(self.colatitudes)[ring], lon])

    def on_rows(self, values: FloatArray) -> FloatArray:
        """A map in ring order, interpolated linearly along each ring to 8 × nside longitudes."""
        out, turns = np.empty((len(self.sizes), 8 * self.nside)), np.arange(8 * self.nside)
        for row, start, size, shift in zip(out, self.starts, self.sizes, self.shifts, strict=True):
            own = values[start : start + size]
            west, share = np.divmod(turns * size / len(turns) - shift, 1)
            left, right = (own.take(west.astype(int) + k, mode="wrap") for k in (0, 1))
            # A gap beside a pixel does not count at that pixel's own centre.
            row[:] = np.where(share == 0, left, left + share * (right - left))
        return out
