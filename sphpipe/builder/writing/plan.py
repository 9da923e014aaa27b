"""The build of a plain field."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sphpipe.builder.options import Options
from sphpipe.builder.sources.protocol import SampledGrid
from sphpipe.builder.sources.terms import Layout
from sphpipe.builder.writing.jobs import Work, fill_memory
from sphpipe.builder.writing.schedule import fill_store
from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.field.opening import field_of
from sphpipe.field.plain import PlainField
from sphpipe.files.location import Location
from sphpipe.files.sizes import size_text
from sphpipe.store.manifest import Accuracy, Manifest, digest
from sphpipe.store.metadata import array_name
from sphpipe.store.root import open_store
from sphpipe.store.tile_writer import TileWriter
from sphpipe.store.tiles import MemoryTiles
from sphpipe.version import __version__

LOG = logging.getLogger("sphpipe")


@dataclass(frozen=True)
class Plan:
    """A build with everything decided and nothing computed."""

    layout: Layout

    @classmethod
    def of(cls, sampled: SampledGrid, options: Options) -> Plan:
        description = sampled.description
        key = array_name(description.name, [dimension.name for dimension in description.dimensions])
        return cls(Layout.of(sampled, options, key))

    @property
    def manifest(self) -> Manifest:
        """With a guessed peak."""
        return self._manifest(self.layout.accuracy(self.layout.scale))

    @property
    def identity(self) -> str:
        """The same for builds that write the same tiles."""
        return digest([__version__, self.layout.sampled.band, self.manifest.to_json()])

    def size_notice(self, location: Location) -> str:
        array = self.layout.array
        size = "at most " * bool(array.packing) + size_text(array.most_bytes)
        chunks = array.layers * array.tiling.count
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
        tiles = MemoryTiles.empty(self.layout.array)
        peaks = fill_memory(self.layout.sampled.sampler, tiles, advance)
        return self._manifest(self.layout.checked_accuracy(peaks)), tiles

    def fill_store(
        self, location: Location, overwrite: bool, advance: Callable[[float], None]
    ) -> None:
        writer = TileWriter.begin(location, self.manifest, self.identity, overwrite)
        try:
            checkpoints = fill_store(Work(self.layout.sampled.sampler, writer), advance)
            peaks = np.zeros(writer.array.layers)
            for checkpoint in checkpoints:
                np.maximum.at(peaks, [chunk[0] for chunk in checkpoint.chunks], checkpoint.peaks)
            manifest = self._manifest(self.layout.checked_accuracy(peaks))
        except InputError:
            writer.transaction.abandon()
            raise
        writer.finish(manifest, checkpoints)

    def _manifest(self, accuracy: Accuracy) -> Manifest:
        options, description = self.layout.options, self.layout.sampled.description
        eps = None if options.tolerance else options.eps
        return Manifest(description, self.layout.array, eps, accuracy, options.tolerance)
