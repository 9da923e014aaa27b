"""The files of a pattern such as ``tracks/*.csv``, and their tables one after the other."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import pyarrow as pa

from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest
from sphpipe.coordinates.stated import METRE
from sphpipe.errors import InputError, MissingError
from sphpipe.files.local import LocalPath
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.table import Block, PointTable


def matches(text: str, storage_options: Mapping[str, Any] | None = None) -> dict[str, Location]:
    """The matches in natural order, by their paths below the pattern's fixed part.

    There are none if the text is no pattern, or is the very name of a file.
    """
    # On the web, ? begins a query and brackets enclose a host; nor can a folder be listed.
    if re.match(r"(?i)\s*https?:", text) or not (magic := re.search(r"[*?\[]", text)):
        return {}
    if "://" not in text:
        text = text.replace(os.sep, "/")
    cut = text.rfind("/", 0, magic.start()) + 1
    root, pattern = locate(text[:cut] or ".", storage_options), text[cut:].rstrip("/")
    if root.child(pattern).exists():
        return {}
    if isinstance(root, LocalPath):
        # Unlike `keys`, this enters only the folders that can match, and none that are hidden.
        found = glob.glob(pattern, root_dir=root.path, recursive=True)  # noqa: PTH207
        keys = {key.replace(os.sep, "/") for key in found}
        keys -= {key for key in keys if pattern.endswith("**") and root.child(key).is_folder()}
    else:
        paths = [key.split("/") for key in root.keys()]  # noqa: SIM118
        parts = pattern.split("/")
        # A folder may match too: a Zarr store, or a dataset.
        depths = [] if "**" in parts else [len(parts)]
        tried = (path[:depth] for path in paths for depth in depths or [len(path)])
        keys = {"/".join(path) for path in tried if _fits(path, parts)}
    if not keys:
        raise MissingError(f"{root.child(pattern)}: no file matches. Check the pattern.")
    return {key: root.child(key) if cut else locate(key) for key in sorted(keys, key=_natural)}


def _fits(path: Sequence[str], pattern: Sequence[str]) -> bool:
    if not path or not pattern:
        return not path and not pattern
    hidden = path[0].startswith(".") and not pattern[0].startswith(".")
    if pattern[0] == "**":
        deeper = not hidden and (len(path) == len(pattern) == 1 or _fits(path[1:], pattern))
        return deeper or _fits(path, pattern[1:])
    return not hidden and fnmatchcase(path[0], pattern[0]) and _fits(path[1:], pattern[1:])


def _natural(key: str) -> tuple[list[Any], str]:
    pieces = re.split("([0-9]+)", key)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], key


@dataclass(frozen=True)
class Chain:
    """A `PointTable` that concatenates others, keyed by name. The first gives the header."""

    tables: Mapping[str, PointTable]

    def __post_init__(self) -> None:
        for name, table in self.tables.items():
            if difference := _difference(table, self.first):
                raise InputError(
                    f"{name} differs from {next(iter(self.tables))} in {difference}. "
                    "Narrow the pattern, or evaluate the files one by one."
                )

    @property
    def first(self) -> PointTable:
        return next(iter(self.tables.values()))

    @property
    def names(self) -> tuple[str, ...]:
        return self.first.names

    @property
    def columns(self) -> dict[str, int]:
        return self.first.columns

    @property
    def reader(self) -> CoordinateReader:
        return self.first.reader

    @property
    def head(self) -> TableHead:
        return self.first.head

    @property
    def schema(self) -> pa.Schema:
        return self.first.schema

    @property
    def extent(self) -> int:
        extents = [table.extent for table in self.tables.values()]
        return sum(extents) if all(extents) else 0

    def including(self, request: CoordinateRequest) -> "Chain":
        return Chain({name: table.including(request) for name, table in self.tables.items()})

    def blocks(self) -> Iterator[Callable[[], Block]]:
        for number, table in enumerate(self.tables.values()):
            if number and isinstance(table, TextTable):
                yield from table.without_header().blocks()
            else:
                yield from table.blocks()


def text_of(table: PointTable) -> TextTable | None:
    """The table, or the first of a chain, if that is text."""
    first = table.first if isinstance(table, Chain) else table
    return first if isinstance(first, TextTable) else None


def _difference(table: PointTable, first: PointTable) -> str | None:
    if type(table) is not type(first):
        return "its format"
    if table.names != first.names:
        return f"its columns, which are {', '.join(table.names)[:200]}"
    same_units = _units(table) == _units(first) and table.reader.units == first.reader.units
    if table.columns != first.columns or not same_units:
        return "its coordinates or their units"
    if isinstance(table, TextTable) and isinstance(first, TextTable):
        if table.dialect.described != first.dialect.described:
            return "the date, units or surface that its header states"
        return None if table.dialect.separator == first.dialect.separator else "its separator"
    return None if table.schema.equals(first.schema) else "the types of its columns"


def _units(table: PointTable) -> list[object]:
    """What a text table's row of units and its comments say of the coordinates, to compare."""
    if not isinstance(table, TextTable):
        return []
    length = getattr(table.reader.readers.get("height"), "unit", None) or METRE
    return [length, *(table.units[i].lower() for i in table.columns.values())]
