"""A store's values at random points, against the truth."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.errors import SphpipeWarning, muted
from sphpipe.field.field import Field
from sphpipe.grids.geometry import Region
from sphpipe.grids.lattice import Lattice
from sphpipe.models.quantities import QUANTITIES
from sphpipe.store.manifest import Formula, Manifest
from sphpipe.store.root import Store
from sphpipe.store.tiles import Built
from sphpipe.verify.fault import Fault
from sphpipe.verify.truth import Truth


def sample_points(count: int, region: Region | None = None) -> tuple[FloatArray, FloatArray]:
    """Latitudes and longitudes in degrees: `count` at random, then some at poles and seams.

    On the sphere they are uniform by area. In a region, the last ones are its corners.
    """
    # Seeded, so that a fault that was found once is found again.
    random = np.random.default_rng(0)
    if region:
        south, north, west, east = region.south, region.north, region.west, region.east
        lat = np.append(random.uniform(south, north, count), [south, south, north, north])
        return lat, np.append(random.uniform(west, east, count), [west, east, west, east])
    edge_lat, edge_lon = np.meshgrid([-90, -89.99, -31.7, 0, 58.3, 89.99, 90], [-180, 0, 179.999])
    lat = np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    return np.append(lat, edge_lat), np.append(random.uniform(-180, 180, count), edge_lon)


def points_on_grids(count: int, manifest: Manifest) -> tuple[FloatArray, FloatArray]:
    """For a local method: `count` points at random on each grid, and some in its outermost cells.

    None is put on a node or midway between two, where the interpolant may jump.
    """
    random, parts = np.random.default_rng(0), []
    for grid in manifest.lattices:
        places = []
        for axis, sides in (
            (grid.lat, [0, 0, 0, 1, 1, 2, 2, 2]),
            (grid.lon, [0, 1, 2, 0, 2, 0, 1, 2]),
        ):
            (low, high), step = axis.extent, axis.step
            spans = np.array([[low, low + step], [low, high], [high - step, high]])
            places.append(random.uniform(*spans[[1] * count + sides * 3].T))
        parts.append(grid.degrees_of(*places))
    if region := manifest.region:
        lat, lon = sample_points(count + 1, region)
        parts.append((lat[: count + 1], lon[: count + 1]))
    lat, lon = np.hstack(parts)
    lat, lon = (each[np.isfinite(lat + lon)] for each in (lat, lon))
    inside = ~region.excludes(lat, lon) if region else slice(None)
    return lat[inside], lon[inside]


def value_faults(
    store: Store, truth: Truth, lat: FloatArray, lon: FloatArray
) -> tuple[list[Fault], float]:
    """The places where the values break the bound, and the largest error of all."""
    if formula := store.manifest.formula:
        return _component_faults(store, formula, truth, lat, lon)
    return _chunk_faults(store, truth, lat, lon)


def _chunks_at(manifest: Manifest, lat: FloatArray, lon: FloatArray) -> tuple[IntArray, IntArray]:
    """The term and the tile that give each point its value."""
    terms, tiles = np.zeros((2, len(lat)), int)
    for k, term in reversed(list(enumerate(manifest.terms))):
        tiling = term.array.tiling
        axes = tiling.grid.lat, tiling.grid.lon
        if isinstance(tiling.grid, Lattice):
            y, x, _ = tiling.grid.positions(lat, lon)
            y, x = y - axes[0].start, x - axes[1].start
        else:
            y, x = (
                ((at - a.origin) / a.step - a.start + 1e-6) % a.period
                for at, a in zip((lat, lon), axes, strict=True)
            )
        own = ~np.isnan(y + x)
        row, column = (
            at[own].clip(0, a.count - 1).astype(int) // size
            for at, a, size in zip((y, x), axes, tiling.tile_shape, strict=True)
        )
        terms[own], tiles[own] = k, row * tiling.counts[1] + column
    return terms, tiles


def _chunk_faults(
    store: Store, truth: Truth, lat: FloatArray, lon: FloatArray
) -> tuple[list[Fault], float]:
    """The worst point of each chunk that breaks the bound, and the largest error of all."""
    manifest, true = store.manifest, truth.at(lat, lon)
    # Random points fall into gaps too.
    with muted(SphpipeWarning):
        outside = "nan" if manifest.is_local else "raise"
        values = (
            Field(*Built.of(store))
            .evaluate(lat=lat, lon=lon, outside=outside)
            .reshape(-1, len(lat))
        )
    # A gap on one side only is an error without limit.
    errors = np.nan_to_num(np.abs(values - true), nan=np.inf, posinf=np.inf)
    errors[np.isnan(values) & np.isnan(true) & manifest.is_local] = 0
    (terms, tiles), faults = _chunks_at(manifest, lat, lon), {}
    beyond = np.argwhere(errors > manifest.error_bound).tolist()
    for layer, k in sorted(beyond, key=lambda index: errors[tuple(index)]):
        term, tile = manifest.terms[terms[k]], int(tiles[k])
        problem = (
            f"is {errors[layer, k]:.2g} off the source at latitude {lat[k]:g}°, longitude "
            f"{lon[k]:g}°, beyond the bound of {manifest.error_bound:.2g}"
        )
        fault = Fault.in_chunk(term.array, layer, tile, problem)
        faults[term.name, layer, tile] = fault.within(term.name) if term.name else fault
    return [faults[chunk] for chunk in sorted(faults)], float(errors.max())


def _heights_and_times(manifest: Manifest, formula: Formula, count: int) -> dict[str, Any]:
    """Random heights and times, with as many in each shell, and some at or near every edge."""
    random = np.random.default_rng(1)
    edges = np.unique([*formula.heights, *(term.heights[1] for term in manifest.terms)])
    places = random.uniform(0, len(edges) - 1, count)
    places[::4] = np.arange(len(places[::4])) % len(edges)
    heights = np.interp(places, np.arange(len(edges)), edges).clip(*formula.heights)
    if not formula.time_basis:
        return {"height": heights}
    first, last = (time.astype(np.int64) for time in formula.time_basis.time_span)
    times = random.integers(first, last, count, endpoint=True)
    times[:2] = first, last
    return {"height": heights, "time": times.astype("M8[ms]")}


def _component_faults(
    store: Store, formula: Formula, truth: Truth, lat: FloatArray, lon: FloatArray
) -> tuple[list[Fault], float]:
    """The worst point of each component that breaks the bound, and the largest error of all."""
    description, bound = store.manifest.description, store.manifest.error_bound
    rest = _heights_and_times(store.manifest, formula, len(lat))
    # Random times fall into the gaps of a series too.
    with muted(SphpipeWarning):
        values = np.reshape(
            Field(*Built.of(store)).evaluate(lat=lat, lon=lon, **rest), (-1, len(lat))
        )
    errors = np.abs(values - truth.at(lat, lon, **rest))
    labels = QUANTITIES[formula.quantity].components
    names, faults = [f"{description.name}_{x}" for x in labels] or [description.name], []
    for name, own in zip(names, errors, strict=True):
        if not own[k := own.argmax()] <= bound:
            time = f", time {rest['time'][k]}" if "time" in rest else ""
            problem = (
                f"is {own[k]:.2g} off the source at latitude {lat[k]:g}°, longitude {lon[k]:g}°, "
                f"height {rest['height'][k]:g} m{time}, beyond the bound of {bound:.2g}"
            )
            faults.append(Fault(name, problem))
    return faults, float(errors.max())
