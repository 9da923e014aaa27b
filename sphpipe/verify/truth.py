"""A source's values at points, by sums that share no transform with a build."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError, SphpipeWarning, muted
from sphpipe.models.coefficients import to_4pi
from sphpipe.models.legendre import direct_sum
from sphpipe.models.model import Model
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.series import Series
from sphpipe.sources.choose import open_source, sample_data
from sphpipe.sources.from_grid import GridSampler
from sphpipe.sources.from_patch import PatchSampler
from sphpipe.sources.from_series import SeriesSampler
from sphpipe.sources.options import Options
from sphpipe.store.manifest import Manifest
from sphpipe.verify.grid_sums import global_sum, local_sum, regional_sum
from sphpipe.verify.recorded import as_built, check_given, quantity_sums, stated_of


@dataclass(frozen=True)
class Truth:
    """A source's checksum, and its values by layer and point.

    `at` takes latitudes and longitudes, and for a field with a formula `height` and `time` too.
    """

    checksum: str | None
    at: Callable[..., FloatArray]

    @classmethod
    def of(cls, source: Any, manifest: Manifest, given: Options) -> Truth:
        """Read the source as the build did.

        `given` has what a store cannot record: other models, and how to reach them.
        """
        provenance = manifest.description.provenance
        # Matrix-free interpolation on equiangular nodes gives the ordinary interpolant.
        method = provenance.method
        ordinary = (method, provenance.nodes) == ("matrix-free", "equiangular")
        if not (method is None or ordinary or manifest.is_local):
            raise InputError(
                f"This store was built with method={method!r}, and --source cannot "
                "recompute that method's values between the nodes. Drop --source to check the "
                "store itself."
            )
        if provenance.derivative:
            raise InputError(
                f"This store holds a {provenance.derivative}, which --source cannot recompute. "
                "Drop --source to check the store itself."
            )
        check_given(provenance, given)
        sources = source if isinstance(source, list | tuple) else [source]
        options = Options(
            radius=provenance.model_radius if len(sources) == 1 else None,
            variable=provenance.variable,
            vector=(vector[0], vector[1]) if (vector := provenance.vector) else None,
            format=provenance.format,
            degree=provenance.highest_degree
            if provenance.healpix_nside
            else provenance.assumed_degree,
            exact=bool(provenance.healpix_nside),
            method=method if manifest.is_local else None,
            gaps=provenance.gaps,
            odd=any(term.array.odd for term in manifest.terms),
            storage_options=given.storage_options,
        )
        contents = [open_source(each, options, **stated_of(provenance))[0] for each in sources]
        content, of_model = contents[0], provenance.quantity in QUANTITIES
        if any(isinstance(each, Model) != of_model for each in contents) or (
            len(contents) > 1 and not provenance.times
        ):
            raise InputError(
                f"This store was built from {provenance.source}. Give that as --source."
            )
        # The build has given these warnings.
        with muted(SphpipeWarning):
            if of_model:
                models = [as_built(model, provenance) for model in contents]
                if provenance.degrees:
                    sums = quantity_sums(models, manifest, given)
                    return cls(sums.potential.provenance.source_checksum, sums.at)
                at = partial(_of_model, models[0], manifest.description.degree)
                return cls(models[0]._checksum, at)
            sampled = sample_data(content, "DataArray", options)
        if bool(sampled.kernel) != manifest.is_local:
            raise InputError(
                f"This store was built from {provenance.source}. Give that as --source."
            )
        if sampled.kernel:
            at = partial(local_sum, (sampled, *sampled.nested))
        elif isinstance(sampled.sampler, SeriesSampler):
            at = partial(_of_series, sampled.sampler.layers)
        elif isinstance(sampled.sampler, PatchSampler):
            at = partial(regional_sum, sampled.sampler, manifest.terms[0].array.kernel)
        else:
            assert isinstance(sampled.sampler, GridSampler)
            at = partial(global_sum, sampled.sampler.layers, provenance.cut_degree)
        return cls(sampled.description.provenance.source_checksum, at)


def _of_model(model: Model, degree: int, lat: FloatArray, lon: FloatArray) -> FloatArray:
    factors, cut = to_4pi(model.normalization, model.csphase, degree), (slice(degree + 1),) * 2
    layers = np.ndindex(model.c.shape[:-2])
    return _of_series(
        (Series.of(model.c[i][cut], model.s[i][cut], factors) for i in layers), lat, lon
    )


def _of_series(layers: Iterable[Series], lat: FloatArray, lon: FloatArray) -> FloatArray:
    return np.array([direct_sum(series, lat, lon) for series in layers])
