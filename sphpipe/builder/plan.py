"""The build of a plain field."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sphpipe.builder.jobs import Work, fill_memory
from sphpipe.builder.layout import Layout
from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.builder.schedule import fill_store
from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.field.opening import field_of
from sphpipe.field.plain import PlainField
from sphpipe.files.location import Location
from sphpipe.files.sizes import size_text
from sphpipe.store.manifest import Accuracy, Manifest, digest
from sphpipe.store.metadata import array_name
from sphpipe.store.root import open_store
from sphpipe.store.tiles import MemoryTiles
from sphpipe.store.write import Draft
from sphpipe.version import __version__

LOG = logging.getLogger("sphpipe")


@dataclass(frozen=True)
class Plan:
    """A build with everything decided and nothing computed."""

    layout: Layout

    @classmethod
    def of(cls, recipe: Recipe, options: Options) -> Plan:
        description = recipe.description
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        return cls(Layout.of(recipe, options, key))

    @property
    def manifest(self) -> Manifest:
        """With a guessed peak."""
        return self._manifest(self.layout.accuracy(self.layout.scale))

    @property
    def identity(self) -> str:
        """The same for builds that write the same tiles."""
        return digest([__version__, self.layout.recipe.band, self.manifest.to_json()])

    def size_notice(self, location: Location) -> str:
        sheet = self.layout.sheet
        size = "at most " * bool(sheet.packing) + size_text(sheet.most_bytes)
        chunks = sheet.layers * sheet.tiling.count
        return f"{location} will take {size}, in {chunks:,} chunk{'s' * (chunks > 1)}"

    def in_memory(self, advance: Callable[[float], None]) -> Field:
        return PlainField(*self.fill_memory(advance))

    def write(
        self, location: Location, overwrite: bool, advance: Callable[[float], None] = lambda _: None
    ) -> Field:
        LOG.info("%s", self.size_notice(location))
        self.fill_store(location, overwrite, advance)
        return field_of(open_store(location))

    def fill_memory(self, advance: Callable[[float], None]) -> tuple[Manifest, MemoryTiles]:
        tiles = MemoryTiles.empty(self.layout.sheet)
        peaks = fill_memory(self.layout.recipe.sampler, tiles, advance)
        return self._manifest(self.layout.checked_accuracy(peaks)), tiles

    def fill_store(
        self, location: Location, overwrite: bool, advance: Callable[[float], None]
    ) -> None:
        draft = Draft.begin(location, self.manifest, self.identity, overwrite)
        try:
            receipts = fill_store(Work(self.layout.recipe.sampler, draft), advance)
            peaks = np.zeros(draft.sheet.layers)
            for receipt in receipts:
                np.maximum.at(peaks, [chunk[0] for chunk in receipt.chunks], receipt.peaks)
            manifest = self._manifest(self.layout.checked_accuracy(peaks))
        except InputError:
            draft.site.abandon()
            raise
        draft.finish(manifest, receipts)

    def _manifest(self, accuracy: Accuracy) -> Manifest:
        goal, description = self.layout.goal, self.layout.recipe.description
        eps = None if goal.tolerance else goal.eps
        return Manifest(description, self.layout.sheet, eps, accuracy, goal.tolerance)
