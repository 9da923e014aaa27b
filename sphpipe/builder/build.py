"""`build`: from a source to a field, in memory or in a store."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sphpipe.builder.jobs import Work, fill_memory
from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.builder.schedule import fill_store
from sphpipe.builder.sources import recipe_for
from sphpipe.errors import InputError
from sphpipe.field.accuracy import kernel_for, rounded_up
from sphpipe.field.field import Field
from sphpipe.files.locate import locate
from sphpipe.files.location import Location, PathOrUrl
from sphpipe.files.sizes import size_text
from sphpipe.grids.tiling import Tiling
from sphpipe.store.manifest import Accuracy, Manifest, digest
from sphpipe.store.metadata import array_name
from sphpipe.store.root import open_store
from sphpipe.store.sheet import Sheet
from sphpipe.store.tiles import MemoryTiles, StoredTiles
from sphpipe.store.write import Draft, check_target, stored_bytes
from sphpipe.version import __version__

_LOG = logging.getLogger("sphpipe")


def build(
    source: Any,
    store: PathOrUrl | None = None,
    *,
    eps: float = 1e-7,
    quantity: str | None = None,
    degree: int | None = None,
    variable: str | None = None,
    oversampling: float = 2.0,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Field:
    """Turn a model or a global grid into a field that can be evaluated anywhere.

    This is the pre-computation of §5.2 of Ivanov and Petrushev, *Highly effective stable
    evaluation of bandlimited functions on the sphere*. A store is written by Dask tasks, on
    whichever scheduler is current. Its size is logged first, to ``sphpipe`` at level INFO. If
    the build is interrupted, the same call resumes it.

    Parameters
    ----------
    source : Model, DataArray, Dataset, path or URL
        Coefficients, or a grid with latitudes and longitudes in degrees.
    store : path or URL, optional
        Where to write the Zarr store. Without it the field lives in memory.
    eps : float
        The largest error, as a fraction of the largest absolute value on the grid: from 1e-3
        to 1e-12.
    quantity : str, optional
        What to compute from a model. ``"series"`` is the plain sum of its coefficients, and the
        default for a model with no physical kind.
    degree : int, optional
        Leave out all degrees above this one.
    variable : str, optional
        Which grid of a source that has several.
    oversampling : float
        How much finer than 180° / degree the stored grid is, from 1.2 to 8. The store grows as
        its square, and the sum gets shorter.
    overwrite : bool
        Replace a store that is there. Anything else is never replaced.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    Field

    Raises
    ------
    SphpipeError
        For a source or an option that cannot give a field within `eps`, or a store that
        the disk cannot hold.
    """
    options = Options(
        eps=eps,
        quantity=quantity,
        degree=degree,
        variable=variable,
        oversampling=oversampling,
        overwrite=overwrite,
        storage_options=storage_options,
    )
    if store is None:
        return Plan.of(source, options).in_memory()
    location = locate(store, storage_options)
    check_target(location, overwrite)
    return Plan.of(source, options).write(location, overwrite)


@dataclass(frozen=True)
class Plan:
    """A build with everything decided and nothing computed. `manifest` has a guessed peak."""

    recipe: Recipe
    manifest: Manifest

    @classmethod
    def of(cls, source: Any, options: Options) -> Plan:
        recipe, eps = recipe_for(source, options), options.eps
        grid, description = recipe.grid, recipe.description
        ratios = (
            grid.lat.period / (2 * max(recipe.band[0], 1)),
            grid.lon.period / (2 * max(recipe.band[1], 1)),
        )
        accuracy = _accuracy(recipe, recipe.least_peak)
        kernel = kernel_for(eps, accuracy, ratios)
        if accuracy.bound(kernel) > eps * accuracy.peak:
            raise InputError(
                f"eps={eps:g} cannot be had at degree {description.degree} with oversampling "
                f"{min(ratios):.3g}: rounding forbids it. The best that can be had is "
                f"eps={rounded_up(accuracy.bound(kernel) / accuracy.peak)}."
            )
        tiling = Tiling.even(grid, (kernel.lat.halo, kernel.lon.halo))
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        sheet = Sheet(key, description.shape, tiling, kernel)
        return cls(recipe, Manifest(description, sheet, eps, accuracy))

    def in_memory(self) -> Field:
        tiles = MemoryTiles.empty(self.manifest.sheet)
        return Field(self._finished(fill_memory(self.recipe.sampler, tiles)), tiles)

    def size_notice(self, location: Location) -> str:
        sheet = self.manifest.sheet
        size, chunks = size_text(stored_bytes(sheet)), sheet.layers * sheet.tiling.count
        return f"{location} will take {size}, in {chunks:,} chunk{'s' * (chunks > 1)}"

    def write(
        self, location: Location, overwrite: bool, advance: Callable[[float], None] = lambda _: None
    ) -> Field:
        _LOG.info("%s", self.size_notice(location))
        identity = digest([__version__, self.recipe.band, self.manifest.to_json()])
        draft = Draft.begin(location, self.manifest, identity, overwrite)
        try:
            receipts = fill_store(Work(self.recipe.sampler, draft), advance)
            peaks = [receipt.peak for receipt in receipts]
            manifest = self._finished(math.nan if any(map(math.isnan, peaks)) else max(peaks))
        except InputError:
            draft.abandon()
            raise
        draft.finish(manifest, receipts)
        store = open_store(location)
        return Field(store.manifest, StoredTiles(store.manifest.sheet, location, store.seal))

    def _finished(self, peak: float) -> Manifest:
        manifest = replace(self.manifest, accuracy=_accuracy(self.recipe, peak))
        if not peak < 1e300:
            raise InputError("The field's values overflow. Use other units.")
        if manifest.error_bound > manifest.eps * peak:
            raise InputError("The source changed during the build. Build again once it is at rest.")
        return manifest


def _accuracy(recipe: Recipe, peak: float) -> Accuracy:
    node_error = min(recipe.node_error, recipe.node_error_ratio * peak)
    return Accuracy(peak, node_error, recipe.source_error, recipe.pole_error)
