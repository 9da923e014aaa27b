"""Converts the heights in a file of points, in blocks, into its own format or Parquet."""

from __future__ import annotations

import gzip
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from threading import Event
from typing import BinaryIO, cast

from sphpipe.coordinates.cells import stored_tags
from sphpipe.coordinates.columns import listed
from sphpipe.coordinates.names import candidates
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.crs import HEIGHT
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.geo_replacement import replace_in_geojson, replace_in_geopackage
from sphpipe.formats.tables.geojson import Features
from sphpipe.formats.tables.geopackage import Layer
from sphpipe.formats.tables.open_table import open_table
from sphpipe.formats.tables.parquet_output import check_distinct, write_parquet
from sphpipe.formats.tables.replacement import (
    Change,
    Replacement,
    replaced_rows,
    replaced_schema,
    write_text,
)
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.formats.tables.typed import origins, warn_of_gaps
from sphpipe.formats.tables.workbook import Sheet
from sphpipe.formats.tables.workbook_output import check_ending
from sphpipe.formats.tables.xlsx_append import replace_column
from sphpipe.heights.conversion import Request, Tally
from sphpipe.heights.geoid import Geoid
from sphpipe.heights.height_column import CF_ATTRS, find_heights
from sphpipe.heights.table_conversion import Shifted, TableConversion
from sphpipe.streaming.evaluate_table import TableOptions
from sphpipe.streaming.executors import MAX_BLOCKS_AT_ONCE, map_in_order
from sphpipe.threads import usable_threads

PARQUET = (".parquet", ".geoparquet", ".parq", ".pq")


@dataclass(frozen=True)
class FileRequest(Request):
    """A request, with the options that say how a table is read."""

    reading: TableOptions = field(default_factory=TableOptions)


def convert_point_table(
    source: Location,
    target: Location,
    geoid: Geoid,
    request: Request,
    advance: Callable[[float], None],
) -> tuple[Tally, list[str]]:
    """Write the table with its heights converted. Returns the tally, and what to tell the user."""
    reading = request.reading if isinstance(request, FileRequest) else TableOptions()
    reading = replace(reading, crs=request.crs)
    table = open_table(source, reading.positions, reading.encoding, reading.sheet)
    geometry = getattr(table, "geometry", None)
    own = geometry and geometry.crs
    system = None if own else reading.system
    table = table.including(CoordinateRequest(angle_format=reading.angle_format, system=system))
    head, index = (
        table.head,
        _height_index(table, reading.column(reading.height, table.names), request.to),
    )
    to_parquet, origin = target.name.lower().endswith(PARQUET), next(iter(origins(table)), None)
    if isinstance(origin, Features):
        stated = origin.collection
    else:
        stated = {} if isinstance(table, TextTable) else stored_tags(table.schema)
    conversion = TableConversion.of(geoid, request, head, index, own, stated, to_parquet)
    new = Replacement(index, conversion.name, CF_ATTRS[request.to], conversion.tags)
    if geometry and table.names[index] == HEIGHT:
        crs = parse_crs(conversion.conversion.output_crs()).to_json_dict()
        new = replace(new, geometry=geometry, crs=crs)
    heights, notes = conversion.heights(head), list(conversion.conversion.notes)
    if head.columns[index].is_unnamed and not to_parquet:
        notes.append(f"{target} cannot say that its heights are {request.to}: they have no name.")
    total = Tally()

    def shift(load: Callable[[], Block]) -> tuple[Block, Shifted]:
        block = load()
        return block, conversion.shift(table.reader, heights, block.cells)

    def changes() -> Generator[Change, None, None]:
        nonlocal total
        fill, threads = None, min(usable_threads(), MAX_BLOCKS_AT_ONCE)
        with closing(map_in_order(shift, table.blocks(), threads, Event())) as results:
            for block, shifted in results:
                total, fill = total + shifted.tally, fill or shifted.fill
                advance(block.extent / table.extent if table.extent else 0)
                yield Change(block, shifted.values, shifted.changed)
        # The writer is still waiting for its last block, so an error here leaves no output.
        notes.extend(conversion.notes(total, fill))

    with closing(changes()) as blocks:
        _write(target, table, new, blocks)
    return total, notes


def _height_index(table: PointTable, choice: str | None, to: str) -> int:
    head, taken = table.head, [table.columns[role] for role in ("lat", "lon")]
    if choice is None:
        return head.names.index(HEIGHT) if HEIGHT in head.names else find_heights(head, taken, to)
    found = candidates(head.names, "height", choice)
    if len(found) != 1 or found[0] in taken:
        raise InputError(
            f"{head.source}: --height {choice} must name one column of heights among "
            f"{listed(head.names)}."
        )
    return found[0]


def _write(
    target: Location, table: PointTable, new: Replacement, changes: Iterator[Change]
) -> None:
    name, origin = target.name.lower(), next(iter(origins(table)), None)
    if name.endswith(PARQUET):
        warn_of_gaps(table)
        schema = replaced_schema(table.schema, new)
        check_distinct(schema.names, target)
        with written(target) as file:
            write_parquet(file, schema, (replaced_rows(schema, new, each) for each in changes))
    elif isinstance(table, TextTable) and name.endswith(".gz"):
        with written(target) as file, gzip.GzipFile("", "wb", 1, file, 0) as packed:
            write_text(cast(BinaryIO, packed), table, new, changes)
    elif isinstance(table, TextTable):
        with written(target) as file:
            write_text(file, table, new, changes)
    elif isinstance(origin, Features):
        replace_in_geojson(target, origin, new, changes)
    elif isinstance(origin, Layer):
        replace_in_geopackage(target, origin, new, changes)
    elif isinstance(origin, Sheet) and origin.xlsx:
        check_ending(target, origin)
        rows = (
            [value] * changed
            for each in changes
            for value, changed in zip(each.values.tolist(), each.changed.tolist(), strict=True)
        )
        with written(target) as file:
            replace_column(file, origin, new.index, new.name, rows)
    else:
        raise InputError(f"{target}: the input's format is not written. End it in .parquet.")
