"""Converts the heights in a file of points, in blocks, into any format that `eval` writes."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from sphpipe.coordinates.cells import stored_tags
from sphpipe.coordinates.columns import Column, listed
from sphpipe.coordinates.height_units import unit_of
from sphpipe.coordinates.names import candidates
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.coordinates.stated import METRE
from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.tables.crs import HEIGHT
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.edit import Change
from sphpipe.formats.tables.geojson import Features
from sphpipe.formats.tables.open_table import open_table
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.formats.tables.typed import origins
from sphpipe.formats.tables.workbook import Sheet
from sphpipe.heights.conversion import ConversionOptions, ShiftCounts
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.height_column import find_heights
from sphpipe.heights.table_conversion import Shifted, TableConversion
from sphpipe.streaming.input import TableOptions
from sphpipe.streaming.output import MAX_BLOCKS_AT_ONCE, Form, Target, form_of, write_table
from sphpipe.threads import map_in_order, usable_threads


def convert_point_table(
    source: Location,
    target: Location,
    geoid: GeoidField,
    request: ConversionOptions,
    advance: Callable[[float], None],
) -> tuple[ShiftCounts, list[str]]:
    """Write the table with its heights converted. Returns the tally, and what to tell the user."""
    reading = TableOptions(**vars(request.columns) | {"crs": request.crs})
    table = open_table(source, reading.positions, reading.encoding, reading.sheet)
    geometry = getattr(table, "geometry", None)
    own = geometry and geometry.crs
    system = None if own else reading.system
    table = table.including(CoordinateRequest(angle_format=reading.angle_format, system=system))
    head = table.head
    kind = geoid.kind_before(request.to)
    index = _height_index(table, reading.column(reading.height, table.names), kind)
    form, origin = form_of(target.name), next(iter(origins(table)), None)
    keeps_tags = form in (Form.PARQUET, Form.GEOPARQUET)
    if isinstance(origin, Features):
        stated = origin.collection
    else:
        stated = {} if isinstance(table, TextTable) else stored_tags(table.schema)
    conversion = TableConversion.of(geoid, request, head, index, own, stated, keeps_tags)
    new = conversion.replacement
    if geometry and table.names[index] == HEIGHT:
        crs = parse_crs(conversion.conversion.output_crs()).to_json_dict()
        new = replace(new, geometry=geometry, crs=crs)
    heights, notes = conversion.heights(head), list(conversion.conversion.notes)
    is_text = form in (Form.CSV, Form.GZIPPED_CSV)
    is_flat = is_text or form is Form.WORKBOOK
    if (head.columns[index].is_unnamed and not keeps_tags) or (new.geometry and is_flat):
        notes.append(f"{target} cannot say that its heights are {request.to}: they have no name.")
    is_copy = (
        is_text
        if isinstance(table, TextTable)
        else form is Form.WORKBOOK and isinstance(origin, Sheet)
    )
    keeps_unit = keeps_tags or is_copy or request.height_unit or heights.unit in (None, METRE)
    if not (keeps_unit or unit_of(Column(new.name), head.source)):
        notes.append(
            f"{target} does not state the heights' unit, {conversion.conversion.unit.name}. Put "
            "it in their column's name, or end the output in .parquet."
        )
    total = ShiftCounts()

    def encoded(encode: Callable[[Change], Any]) -> Generator[Any, None, None]:
        nonlocal total

        def work(load: Callable[[], Block]) -> tuple[Any, Shifted, int]:
            block = load()
            shifted = conversion.shift(table.reader, heights, block.cells)
            change = Change(block, shifted.values[None], shifted.changed)
            return encode(change), shifted, block.extent

        fill, threads = None, min(usable_threads(), MAX_BLOCKS_AT_ONCE)
        with closing(map_in_order(work, table.blocks(), threads)) as results:
            for result, shifted, extent in results:
                total, fill = total + shifted.tally, fill or shifted.fill
                advance(extent / table.extent if table.extent else 0)
                yield result
        # The writer is still waiting for its last block, so an error here leaves no output.
        notes.extend(conversion.notes(total, fill))

    write_table(Target(target, form), table, new, encoded)
    return total, notes


def _height_index(table: PointTable, choice: str | None, kind: str) -> int:
    head, taken = table.head, [table.columns[role] for role in ("lat", "lon")]
    if choice is None:
        return head.names.index(HEIGHT) if HEIGHT in head.names else find_heights(head, taken, kind)
    found = candidates(head.names, "height", choice)
    if len(found) != 1 or found[0] in taken:
        raise InputError(
            f"{head.source}: --height {choice} must name one column of heights among "
            f"{listed(head.names)}."
        )
    return found[0]
