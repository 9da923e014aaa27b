"""A source's values at points, by sums that share no transform with a build."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.builder.from_grid import GridSampler
from sphpipe.builder.from_patch import PatchSampler
from sphpipe.builder.options import Options
from sphpipe.builder.sources import open_source, recipe_for
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.models.direct import direct_sum
from sphpipe.models.model import Model
from sphpipe.models.normalization import to_4pi
from sphpipe.models.series import Series
from sphpipe.store.manifest import Manifest
from sphpipe.verify.grid_sums import global_sum, regional_sum


@dataclass(frozen=True)
class Truth:
    """A source's checksum, and its values by layer and point at latitudes and longitudes."""

    checksum: str
    at: Callable[[FloatArray, FloatArray], FloatArray]

    @classmethod
    def of(cls, source: Any, manifest: Manifest, storage: Mapping[str, Any] | None) -> Truth:
        facts = manifest.description.facts
        options = Options(
            variable=facts.get("variable"),
            vector=tuple(facts["vector"]) if "vector" in facts else None,
            format=facts.get("format"),
            degree=facts.get("assumed_degree"),
            storage_options=storage,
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
        if isinstance(recipe.sampler, PatchSampler):
            at = partial(regional_sum, recipe.sampler, manifest.sheet.kernel)
        else:
            assert isinstance(recipe.sampler, GridSampler)
            at = partial(global_sum, recipe.sampler.layers, facts.get("cut_degree"))
        return cls(recipe.description.facts["source_checksum"], at)


def _of_model(model: Model, degree: int, lat: FloatArray, lon: FloatArray) -> FloatArray:
    factors, cut = to_4pi(model.normalization, model.csphase, degree), (slice(degree + 1),) * 2
    return np.array(
        [
            direct_sum(Series.of(model.c[i][cut], model.s[i][cut], factors), lat, lon)
            for i in np.ndindex(model.c.shape[:-2])
        ]
    )
