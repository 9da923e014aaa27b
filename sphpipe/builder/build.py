"""`build`: from a source to a field, in memory or in a store."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sphpipe.builder.jobs import Work, fill_memory
from sphpipe.builder.layout import Layout
from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.builder.schedule import fill_store
from sphpipe.builder.sources import recipe_for
from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.files.locate import locate
from sphpipe.files.location import Location, PathOrUrl
from sphpipe.files.sizes import size_text
from sphpipe.store.manifest import Accuracy, Manifest, digest
from sphpipe.store.metadata import array_name
from sphpipe.store.root import open_store
from sphpipe.store.tiles import MemoryTiles, StoredTiles
from sphpipe.store.write import Draft, check_target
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
    vector: tuple[str, str] | None = None,
    format: str | None = None,
    region: tuple[float, float, float, float] | None = None,
    tolerance: float | None = None,
    compact: bool = False,
    oversampling: float | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Field:
    """Turn a model or a grid into a field that can be evaluated anywhere.

    This is the pre-computation of §5.2 of Ivanov and Petrushev, *Highly effective stable
    evaluation of bandlimited functions on the sphere*. A store is written by Dask tasks, on
    whichever scheduler is current. Its size is logged first, to ``sphpipe`` at level INFO. If
    the build is interrupted, the same call resumes it.

    Parameters
    ----------
    source : Model, pyshtools coefficients, DataArray, Dataset, path or URL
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
    vector : (str, str), optional
        The east and north components of a vector, such as the wind, in place of `variable`.
    format : str, optional
        The format of a file, if its content does not show it.
    region : (west, east, south, north), optional
        Store only what covers this box, in degrees. Across the date line, east is below west.
    tolerance : float, optional
        The largest error in the field's own units, in place of `eps`.
    compact : bool
        Spend the error on size: a low oversampling, rounded values and compression.
    oversampling : float, optional
        How much finer than 180° / degree the stored grid is, from 1.2 to 8. The store grows as
        its square, and the sum gets shorter. By default 2, or 1.25 with `compact`.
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
        vector=vector,
        format=format,
        region=region,
        tolerance=tolerance,
        compact=compact,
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

    layout: Layout

    @classmethod
    def of(cls, source: Any, options: Options) -> Plan:
        recipe = recipe_for(source, options)
        description = recipe.description
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        return cls(Layout.of(recipe, options, key))

    @property
    def recipe(self) -> Recipe:
        return self.layout.recipe

    @property
    def manifest(self) -> Manifest:
        return self._manifest(self.layout.accuracy(self.layout.scale))

    def in_memory(self) -> Field:
        tiles = MemoryTiles.empty(self.manifest.sheet)
        return Field(self._finished(fill_memory(self.recipe.sampler, tiles)), tiles)

    def size_notice(self, location: Location) -> str:
        sheet = self.manifest.sheet
        size, chunks = (
            "at most " * bool(sheet.packing) + size_text(sheet.most_bytes),
            sheet.layers * sheet.tiling.count,
        )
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
        return self._manifest(self.layout.checked_accuracy(peak))

    def _manifest(self, accuracy: Accuracy) -> Manifest:
        goal = self.layout.goal
        eps = None if goal.tolerance else goal.eps
        return Manifest(self.recipe.description, self.layout.sheet, eps, accuracy, goal.tolerance)
