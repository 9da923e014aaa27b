"""Writing Arrow tables as a Parquet file, or as the parts of a dataset."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import BinaryIO

import pyarrow as pa

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.tables.dataset import Parts

PART_ROWS = 1_000_000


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
