"""A small 4-D field, tracks through it, and a Zarr store that counts its reads."""

from collections import Counter

import numpy as np
import xarray as xr
from zarr.storage import MemoryStore, WrapperStore

TIMES = np.datetime64("2024-02-27", "ns") + np.arange(8) * np.timedelta64(12, "h")
LEVELS = np.array([1000.0, 850, 700, 500, 300, 200])
LAT, LON = np.linspace(90, -90, 37), np.arange(72) * 5.0


def field(seed=0, dtype="f4"):
    values = np.random.default_rng(seed).normal(size=(8, 6, 37, 72)).astype(dtype)
    coords = {"time": TIMES, "level": ("level", LEVELS, {"units": "hPa"}), "lat": LAT, "lon": LON}
    return xr.DataArray(values, coords, list(coords), "t", {"units": "K"})


def scattered(count, seed=0, lat=(-90, 90), lon=(0, 355)):
    random = np.random.default_rng(seed)
    return {
        "lat": random.uniform(*lat, count),
        "lon": random.uniform(*lon, count),
        "time": TIMES[0] + random.integers(0, 84 * 3600, count).astype("m8[s]"),
        "level": random.uniform(200, 1000, count),
    }


def flight(count=300):
    share = np.linspace(0, 1, count)
    return {
        "lat": 41 + 20 * share,
        "lon": -31 + 50 * share,
        "time": TIMES[1] + (1 + share * 20 * 3600).astype("m8[s]"),
        "level": 990 - 700 * np.sin(np.pi * share),
    }


def along(points):
    return {name: xr.DataArray(values, dims="p") for name, values in points.items()}


def as_arguments(points):
    """The arguments of `evaluate`."""
    named = {name: points[name] for name in points.keys() & {"lat", "lon", "time"}}
    return named | {"at": {name: x for name, x in points.items() if name not in named}}


def touched(points, chunks, reach):
    """The chunks that hold a node within `reach` nodes of a point's cell, by brute force."""
    cells = [
        np.searchsorted(TIMES, points["time"]) - 1,
        np.searchsorted(-LEVELS, -points["level"]) - 1,
        np.floor((90 - points["lat"]) / 5).astype(int),
        np.floor(points["lon"] / 5).astype(int),
    ]
    wide = range(-reach, 2 + reach)
    return {
        tuple(
            int(x // size)
            for x, size in zip((t + a, k + b, j + c, (i + d) % 72), chunks, strict=True)
        )
        for t, k, j, i in zip(*cells, strict=True)
        for a in (0, 1)
        for b in (0, 1)
        for c in wide
        for d in wide
    }


class Counting(WrapperStore):
    """Counts the reads of each chunk, by variable."""

    def __init__(self, store, reads=None):
        super().__init__(store)
        self.reads = Counter() if reads is None else reads

    def with_read_only(self, read_only=False):
        return Counting(self._store.with_read_only(read_only), self.reads)

    async def get(self, key, prototype, byte_range=None):
        name, _, index = key.partition("/c/")
        if index:
            self.reads[name, tuple(map(int, index.split("/")))] += 1
        return await super().get(key, prototype, byte_range)

    def of(self, name):
        return {index: count for (own, index), count in self.reads.items() if own == name}


def stored(data, chunks):
    dataset = data.to_dataset() if isinstance(data, xr.DataArray) else data
    sizes = dict(zip(("time", "level", "lat", "lon"), chunks, strict=True))
    store = MemoryStore()
    dataset.chunk({x: sizes[x] for x in dataset.dims}).to_zarr(store, consolidated=False)
    return Counting(store)
