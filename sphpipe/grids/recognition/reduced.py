"""Reduced grids: one list of points, on rings that each have their own number of longitudes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.rounded import REGRID, fits, numbers, rounding_of


@dataclass(frozen=True, eq=False)
class Reduced:
    """The points on each ring, and the `order` that sorts them northward and then eastward."""

    counts: tuple[int, ...]
    order: IntArray = field(repr=False)

    def split(self, values: FloatArray) -> list[FloatArray]:
        """Split the sorted values into one array for each ring."""
        return np.split(values, np.cumsum(self.counts)[:-1])

    def fill(self, values: FloatArray) -> FloatArray:
        """Each ring's trigonometric interpolant, at the longitudes of the longest ring."""
        from scipy import fft

        columns = max(self.counts)
        orders = np.zeros((len(self.counts), columns // 2 + 1), np.complex128)
        for row, ring in zip(orders, self.split(values), strict=True):
            row[: len(ring) // 2 + 1] = fft.rfft(ring, norm="forward")
            if len(ring) % 2 == 0 and len(ring) < columns:
                # On a longer ring, the term at this one's limit gains a conjugate.
                row[len(ring) // 2] *= 0.5
        return fft.irfft(orders, columns, norm="forward")


def recognise_reduced(
    lat: NDArray[Any], lon: NDArray[Any], place: str
) -> tuple[Reduced, FloatArray, float]:
    """Recognise a reduced grid in a list of points, in degrees and in any order.

    Returns its rings, their rising latitudes, and a longitude that all rings have.
    """
    lat, lon = numbers(lat, "latitude", 6, place), numbers(lon, "longitude", 6, place)
    latitudes, ring, counts = np.unique(lat, return_inverse=True, return_counts=True)
    if len(counts) < 2 or counts.max() < 3:
        raise InputError(
            f"{place}: latitude and longitude run along one dimension, as a list of points: "
            f"{len(lat):,} of them, on {len(counts):,} latitudes. Only a reduced grid, with whole "
            "rings of points, can be read in that form. Regrid an unstructured mesh, for "
            "example with xESMF."
        )
    rounding = rounding_of(np.unique(lon))
    distances = np.abs((lon[ring == counts.argmin()] + 180) % 360 - 180)
    starts = [0.0] if distances.min() <= min(rounding, 18 / counts.max()) else []
    starts += [-180.0, float(lon[ring == counts.argmin()].min())]
    steps, faults = 360 / counts[ring], []
    nodes = np.arange(len(lon)) - np.repeat(np.cumsum(counts) - counts, counts)
    for west in starts:
        east = (lon - west + steps / 2) % 360 - steps / 2
        order = np.lexsort((east, ring))
        offsets = east[order] - nodes * steps[order]
        if fits(offsets, 360 / counts.max(), rounding):
            return Reduced(tuple(counts.tolist()), order), latitudes, west
        faults.append(ring[order[np.abs(offsets).argmax()]])
    raise InputError(
        f"{place}: this list of points is not a global reduced grid: the {counts[faults[-1]]} "
        f"longitudes at latitude {latitudes[faults[-1]]:g}° do not go evenly round the globe from "
        f"a meridian that all rings share. {REGRID}"
    )
