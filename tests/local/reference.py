"""Grids with known values, and the local interpolants written out in plain NumPy."""

import warnings
from contextlib import contextmanager

import numpy as np
import xarray as xr

METHODS = ("nearest", "linear", "biquadratic", "cubic")


def grid(values, lat, lon, name="v"):
    if callable(values):
        values = values(*np.meshgrid(lat, lon, indexing="ij"))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), name)


def unit_vectors(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)


def smooth(lat, lon):
    x, y, z = unit_vectors(lat, lon)
    return np.sin(2 * x + y) + np.exp(y * z)


def wind(lat, lon):
    """East and north components of a constant vector, which blows across both poles."""
    lat, lon = np.radians(lat), np.radians(lon)
    return -np.sin(lon) + 0 * lat, -np.sin(lat) * np.cos(lon)


def scattered(count, south=-90, north=90, west=-180, east=180, seed=0):
    rng = np.random.default_rng(seed)
    return {"lat": rng.uniform(south, north, count), "lon": rng.uniform(west, east, count)}


def along(points):
    return {name: xr.DataArray(values, dims="point") for name, values in points.items()}


@contextmanager
def warned():
    """A list that holds the text of every warning, repeated ones too, once the block ends."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    texts += [str(each.message) for each in caught]


def _window(nodes, at, taps):
    """The nodes under a window and their weights; None if a cubic one does not fit."""
    cell = min(np.searchsorted(nodes, at, "right") - 1, len(nodes) - 2)
    nearest = np.abs(nodes - at).argmin()
    first = {1: nearest, 2: cell, 3: min(max(nearest - 1, 0), len(nodes) - 3), 4: cell - 1}[taps]
    if first < 0 or first + taps > len(nodes):
        return None
    own = nodes[first : first + taps]
    weights = [np.prod([(at - b) / (a - b) for b in own if b != a]) for a in own]
    return slice(first, first + taps), np.array(weights)


def lagrange(data, method, lat, lon):
    """The interpolant of a regional grid with rising axes, narrowed near gaps and edges."""

    def value(y, x):
        widest = METHODS.index(method) + 1
        for taps in range(widest, min(widest, 2) - 1, -1):
            down, across = _window(rows, y, taps), _window(columns, x, taps)
            found = down[1] @ values[down[0], across[0]] @ across[1] if down and across else np.nan
            if not np.isnan(found):
                return found
        return np.nan

    rows, columns, values = data.lat.values, data.lon.values, data.values
    return np.array([value(y, x) for y, x in zip(lat, lon, strict=True)])
