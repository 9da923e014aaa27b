"""A table with its values appended, as Parquet."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.buffers import from_numbers
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.tables.dataset import Parts
from sphpipe.formats.tables.table import Block

PART_ROWS = 1_000_000
SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


@dataclass(frozen=True)
class ArrowEncoder:
    """Appends values to a block's leading columns; NaN becomes null."""

    schema: pa.Schema

    @classmethod
    def of(cls, kept: pa.Schema, names: Sequence[str]) -> "ArrowEncoder":
        """The encoder whose output has the `kept` columns, then one of floats for each name."""
        schema = pa.schema([*kept, *(pa.field(name, pa.float64()) for name in names)])
        metadata = dict(kept.metadata or {})
        if SPARK_SCHEMA in metadata:
            metadata[SPARK_SCHEMA] = _spark_schema(metadata[SPARK_SCHEMA], names)
        if b"geo" in metadata:
            metadata[b"geo"] = _geo_version_1(metadata[b"geo"])
        return cls(schema.with_metadata(metadata) if metadata else schema)

    def encode(self, block: Block, values: FloatArray) -> pa.Table:
        """A block's rows, with `values` of shape (columns, rows) appended."""
        return self.append(block.to_arrow(), values)

    def append(self, rows: pa.Table, values: FloatArray) -> pa.Table:
        """An Arrow table's kept columns, with `values` of shape (columns, rows) appended."""
        kept = rows.columns[: len(self.schema) - len(values)]
        added = [from_numbers(column, np.isnan(column)) for column in values]
        return pa.Table.from_arrays([*kept, *added], schema=self.schema)


def check_distinct(names: Sequence[str], target: Location, key: Callable[[str], str] = str) -> None:
    """Refuse column names that collide under ``key``, which is how the format compares them."""
    if twice := [name for name, count in Counter(map(key, names)).items() if count > 1]:
        raise InputError(
            f"{target}: this format cannot hold two columns named {twice[0]!r}. Rename one, "
            "the values with --name, or write CSV."
        )


def write_parquet(file: BinaryIO, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    """Write the tables as one file."""
    import pyarrow.parquet as pq

    # Measured numbers seldom repeat, and the search for repeats takes much of the writing time.
    repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(file, schema, use_dictionary=repeating) as writer:
        for table in tables:
            if table.num_rows:
                writer.write_table(table)


def write_parts(parts: Parts, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    """Write the tables as parts of about `PART_ROWS` rows, and one part even if there are none."""
    for number, first in enumerate(chain([next(tables, None)], tables)):
        with parts.create("", number) as file:
            write_parquet(file, schema, [] if first is None else _one_part(chain([first], tables)))


def _one_part(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    rows = 0
    for table in tables:
        yield table
        rows += table.num_rows
        if rows >= PART_ROWS:
            return


def _geo_version_1(stored: bytes) -> bytes:
    """Relabel GeoParquet 2 metadata as version 1.1.

    GeoParquet 2 demands Parquet's own type for geometries, which Arrow writes back as bytes.
    """
    with suppress(ValueError, KeyError, TypeError):
        if str((geo := json.loads(stored))["version"]).startswith("2"):
            return json.dumps(geo | {"version": "1.1.0"}).encode()
    return stored


def _spark_schema(stored: bytes, names: Sequence[str]) -> bytes:
    """Add the new columns to Spark's schema in the metadata.

    Spark shows only the columns that its own copy of the schema lists.
    """
    with suppress(ValueError, KeyError, TypeError):
        schema = json.loads(stored)
        schema["fields"] += [
            {"name": name, "type": "double", "nullable": True, "metadata": {}} for name in names
        ]
        return json.dumps(schema).encode()
    return stored
