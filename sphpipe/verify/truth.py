"""A source's values at points, by sums that share no transform or kernel with a build."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.from_grid import GridSampler
from sphpipe.builder.options import Options
from sphpipe.builder.sources import open_source, recipe_for
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.grids.layers import Layers
from sphpipe.models.direct import direct_sum
from sphpipe.models.model import Model
from sphpipe.models.normalization import to_4pi
from sphpipe.models.series import Series
from sphpipe.store.manifest import Manifest

_POINTS_AT_ONCE = 512


@dataclass(frozen=True)
class Truth:
    """A source's checksum, and its values by layer and point at latitudes and longitudes."""

    checksum: str
    at: Callable[[FloatArray, FloatArray], FloatArray]

    @classmethod
    def of(cls, source: Any, manifest: Manifest, storage: Mapping[str, Any] | None) -> Truth:
        facts = manifest.description.facts
        options = Options(
            variable=facts.get("variable"), vector=facts.get("vector"), storage_options=storage
        )
        content, _ = open_source(source, options)
        if isinstance(content, Model):
            if facts["quantity"] not in ("series", "grid"):
                raise InputError(f"No direct sum gives {facts['quantity']}. Leave out --source.")
            return cls(content._checksum, partial(_of_model, content, manifest.description.degree))
        with warnings.catch_warnings():
            # The build has given these warnings.
            warnings.simplefilter("ignore", SphpipeWarning)
            recipe = recipe_for(content, options)
        assert isinstance(recipe.sampler, GridSampler)
        at = partial(_of_grid, recipe.sampler.layers, facts.get("cut_degree"))
        return cls(recipe.description.facts["source_checksum"], at)


def _of_model(model: Model, degree: int, lat: FloatArray, lon: FloatArray) -> FloatArray:
    factors, cut = to_4pi(model.normalization, model.csphase, degree), (slice(degree + 1),) * 2
    return np.array(
        [
            direct_sum(Series.of(model.c[i][cut], model.s[i][cut], factors), lat, lon)
            for i in np.ndindex(model.c.shape[:-2])
        ]
    )


def _of_grid(layers: Layers, cut: int | None, lat: FloatArray, lon: FloatArray) -> FloatArray:
    """The trigonometric interpolant on the doubled sphere, as a sum over all nodes."""
    layout, parts = layers.layout, []
    # The rows that come again beyond the north pole: all but the poles themselves.
    again = slice(None) if layout.centred else slice(1, -1)
    for first in range(0, len(lat), _POINTS_AT_ONCE):
        north, east = (x[first : first + _POINTS_AT_ONCE].astype(np.longdouble) for x in (lat, lon))
        row = (north + 90) * layout.steps / 180 - layout.centred / 2
        along = _dirichlet(row, 2 * layout.steps, cut)
        near, far = along[:, : layout.rows], along[:, : layout.rows - 1 : -1]
        column = (east - layout.west) * layout.columns / 360
        across = _dirichlet(column, layout.columns, cut)
        opposite = _dirichlet(column + layout.columns / 2, layout.columns, cut)
        parts.append(
            [
                ((near @ values) * across + (far @ values[again]) * opposite).sum(axis=1)
                for batch in layers.batches()
                for values in layers.read(batch)
            ]
        )
    return np.concatenate(parts, axis=1)


def _dirichlet(places: Any, count: int, cut: int | None) -> FloatArray:
    """Weights of `count` nodes on a circle, at places given in steps, for degrees up to `cut`."""
    degree = count // 2 if cut is None else min(cut, count // 2)
    weights, pi = np.empty((len(places), count)), 4 * np.arctan(np.longdouble(1))
    for row, place in zip(weights, places, strict=True):
        steps = place - np.arange(count)
        half = (steps - count * np.round(steps / count)) * pi / count
        limit = np.full_like(half, 2 * degree + 1)
        total = np.divide(np.sin((2 * degree + 1) * half), np.sin(half), limit, where=half != 0)
        # The two terms at the nodes' limit are one and the same.
        row[:] = (total - np.cos(count * half) if 2 * degree == count else total) / count
    return weights
