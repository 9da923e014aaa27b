"""Where the points come from: a file, a folder, a pattern or standard input."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sphpipe.coordinates.names import Choices
from sphpipe.files.locate import locate
from sphpipe.formats.tables.open_table import open_table, open_tables
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.patterns import matches
from sphpipe.formats.tables.streams import Pipe
from sphpipe.formats.tables.table import PointTable


@dataclass(frozen=True)
class Input:
    """An open table, and its name for messages."""

    table: PointTable
    name: str
    is_dataset: bool = False


def open_input(
    points: str,
    wanted: Choices,
    encoding: str | None,
    storage_options: Mapping[str, Any] | None,
    sheet: str | None = None,
) -> Input:
    """The table that the command's argument stands for."""
    if files := matches(points, storage_options):
        first, more = next(iter(files.values())), len(files) - 1
        name = f"{first} (and {more:,} more)" if more else str(first)
        return Input(open_tables(files, name, wanted, encoding, sheet), name)
    piped = points == "-"
    location = (
        Pipe(sys.stdin.buffer, "standard input") if piped else locate(points, storage_options)
    )
    table = open_table(location, wanted, encoding, sheet=sheet)
    return Input(table, str(location), isinstance(table, ParquetTable) and location.is_folder())
