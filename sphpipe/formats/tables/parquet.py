"""Tables in a Parquet file or a folder of them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.buffers import scalar
from sphpipe.coordinates.cells import stored_tags
from sphpipe.coordinates.columns import Column, Kind
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest
from sphpipe.errors import InputError
from sphpipe.files.location import CONCURRENT_REQUESTS, Location
from sphpipe.formats.tables.dataset import data_keys
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.table import ArrowBlock, ArrowTable, explained, row_place

# This is imported late, so that a run on CSV does without it.
if TYPE_CHECKING:
    import pyarrow.parquet as pq

PIECE_ROWS = 1_000_000
BLOCK_ROWS = 1 << 20
BLOCK_BYTES = 64 << 20
_NULL = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Piece:
    """Consecutive row groups of one file: a small description that any worker can read from."""

    source: Location
    # The file's folder within the dataset: empty, or ending in a slash.
    folder: str
    row_groups: range
    first_row: int
    block_rows: int
    stored: pa.Schema
    reader: CoordinateReader
    geometry: Geometry | None = None

    @property
    def schema(self) -> pa.Schema:
        """The columns as the reader sees them."""
        return self.geometry.with_axes(self.stored) if self.geometry else self.stored

    def blocks(self) -> Iterator[ArrowBlock]:
        """Read the row groups, and yield them in blocks of at most `block_rows` rows."""
        if not self.row_groups:
            return
        row = self.first_row
        with _opened(self.source) as file:
            for batch in file.iter_batches(self.block_rows, self.row_groups, use_threads=False):
                if batch.num_rows:
                    place = partial(row_place, self.source, row)
                    yield ArrowBlock(self._conformed(batch), place, self.reader, self.geometry)
                    row += batch.num_rows

    def _conformed(self, batch: pa.RecordBatch) -> pa.Table:
        """The rows in the schema of the whole table, partition columns included."""
        if batch.schema.equals(self.stored):
            return pa.Table.from_arrays(batch.columns, schema=self.stored)
        partition = _partition_of(self.folder)
        columns = [
            batch.column(field.name).cast(field.type)
            if field.name in batch.schema.names
            else _partition_column(partition.get(field.name), field.type, batch.num_rows)
            for field in self.stored
        ]
        return pa.Table.from_arrays(columns, schema=self.stored)


@dataclass(frozen=True)
class ParquetTable(ArrowTable):
    """A table in Parquet. The last columns may come from the names of folders."""

    stored_pieces: tuple[Piece, ...]
    partition_names: tuple[str, ...]
    # The columns for which the files state different units.
    mixed: frozenset[str] = frozenset()

    @classmethod
    def open(cls, location: Location, wanted: Choices) -> ParquetTable:
        """Open a Parquet file or dataset folder, and find the `wanted` columns."""
        files = [(location, "")]
        if location.is_folder():
            files = [
                (location.child(key), key[: key.rfind("/") + 1]) for key in data_keys(location)
            ]
        return cls.of_files(files, str(location), wanted)

    @classmethod
    def of_files(
        cls, files: list[tuple[Location, str]], location: str, wanted: Choices
    ) -> ParquetTable:
        """The table in some files, each with its folder within the dataset."""
        from sphpipe.formats.tables.geoparquet import joined_schema

        with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
            footers = list(pool.map(_Footer.read, (source for source, _ in files)))
        schemas, sources = [footer.schema for footer in footers], [str(x) for x, _ in files]
        schema = joined_schema(_common_schema(schemas, location), schemas, sources)
        partitions = _partition_fields([folder for _, folder in files])
        partitions = [field for field in partitions if field.name not in schema.names]
        schema = pa.schema([*schema, *partitions], schema.metadata)
        pieces = [
            Piece(source, folder, groups, first_row, footer.block_rows, schema, CoordinateReader())
            for (source, folder), footer in zip(files, footers, strict=True)
            for groups, first_row in footer.cuts()
        ]
        extent = sum(sum(footer.group_rows) for footer in footers)
        folders = tuple(field.name for field in partitions)
        mixed = _of_mixed_units(schemas)
        return cls(location, schema, extent, tuple(pieces), folders, mixed).finding(wanted)

    def including(self, request: CoordinateRequest) -> ParquetTable:
        for level in request.levels:
            if level.index is not None and (name := self.names[level.index]) in self.mixed:
                raise InputError(
                    f"{self.source}: the files state different units for column {name!r}. "
                    "Evaluate them one by one."
                )
        return super().including(request)

    @cached_property
    def pieces(self) -> list[Piece]:
        """The table's pieces, each ready to give its coordinates."""
        return [replace(x, reader=self.reader, geometry=self.geometry) for x in self.stored_pieces]

    def blocks(self) -> Iterator[Callable[[], ArrowBlock]]:
        for piece in self.pieces:
            for block in piece.blocks():
                yield partial(lambda ready: ready, block)


@dataclass(frozen=True)
class _Footer:
    schema: pa.Schema
    group_rows: list[int]
    block_rows: int

    @classmethod
    def read(cls, source: Location) -> _Footer:
        from sphpipe.formats.tables.geoparquet import described_schema

        with _opened(source) as file:
            groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
            # Encoded columns swell when they are read, so allow each at least a float.
            sizes = [group.total_byte_size / max(group.num_rows, 1) for group in groups]
            row_bytes = max([8 * file.metadata.num_columns, 1, *sizes])
            block_rows = int(np.clip(BLOCK_BYTES / row_bytes, 1, BLOCK_ROWS))
            schema = described_schema(file, str(source))
            return cls(schema, [group.num_rows for group in groups], block_rows)

    def cuts(self) -> Iterator[tuple[range, int]]:
        """The row groups and first row of each piece. An empty file is one empty piece."""
        start = first_row = rows = 0
        for group, count in enumerate(self.group_rows):
            if rows >= PIECE_ROWS:
                yield range(start, group), first_row
                start, first_row, rows = group, first_row + rows, 0
            rows += count
        yield range(start, len(self.group_rows)), first_row


@contextmanager
def _opened(source: Location) -> Iterator[pq.ParquetFile]:
    import pyarrow.parquet as pq

    faults = pa.ArrowException, OSError, UnicodeError
    with explained(source, "Parquet", faults=faults), source.open() as file:
        # With a buffer, a huge row group is read page by page.
        yield pq.ParquetFile(
            file, buffer_size=1 << 20, pre_buffer=False, page_checksum_verification=True
        )


def _common_schema(schemas: list[pa.Schema], location: str) -> pa.Schema:
    if all(schema.equals(schemas[0]) for schema in schemas):
        return schemas[0]
    try:
        common = pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise InputError(
            f"{location}: the files disagree about a column: {error}. Evaluate them one by one."
        ) from None
    everywhere = set.intersection(*(set(schema.names) for schema in schemas))
    fields = [field if field.name in everywhere else field.with_nullable(True) for field in common]
    return pa.schema(fields, common.metadata)


def _of_mixed_units(schemas: list[pa.Schema]) -> frozenset[str]:
    tagged = (field for schema in schemas for field in schema if field.metadata)
    columns = (Column.with_attrs(x.name, Kind.OTHER, stored_tags(x)) for x in tagged)
    stated = Counter(name for name, _ in {(x.name, x.units) for x in columns if x.units})
    return frozenset(name for name, count in stated.items() if count > 1)


def _partition_of(folder: str) -> dict[str, str | None]:
    """The columns that a relative path sets, as in ``year=2024/``."""
    pairs = (part.split("=", 1) for part in folder.split("/") if "=" in part)
    return {unquote(name): None if text == _NULL else unquote(text) for name, text in pairs}


def _partition_fields(folders: list[str]) -> list[pa.Field]:
    """The columns that any of the paths sets: integers where that loses nothing, else text."""
    whole: dict[str, bool] = {}
    for folder in folders:
        for name, text in _partition_of(folder).items():
            fits = text is None or re.fullmatch("0|-?[1-9][0-9]{0,17}", text) is not None
            whole[name] = whole.get(name, True) and fits
    return [pa.field(name, pa.int64() if fits else pa.string()) for name, fits in whole.items()]


def _partition_column(text: str | None, kind: pa.DataType, rows: int) -> pa.Array:
    """A column that holds one value throughout."""
    if text is None:
        return pa.nulls(rows, kind)
    return pa.repeat(scalar(text.encode()), rows).cast(pa.string()).cast(kind)
