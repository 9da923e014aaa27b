"""A table with new numbers in one column, or in its points' Z, and all else as it was."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import from_numbers, joined, scalar, spans
from sphpipe.coordinates.columns import KIND_TAG
from sphpipe.coordinates.numbers import format_numbers
from sphpipe.formats.tables.crs import Crs
from sphpipe.formats.tables.csv import TextBlock, TextTable
from sphpipe.formats.tables.csv_output import byte_order_mark
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.parquet_output import SPARK_SCHEMA, ArrowEncoder
from sphpipe.formats.tables.records import WHITESPACE, Records
from sphpipe.formats.tables.rtklib import restated
from sphpipe.formats.tables.table import Block
from sphpipe.formats.tables.wkb import with_z

_PANDAS_ATTRS, _GEOARROW = b"PANDAS_ATTRS", b"ARROW:extension:metadata"


class Change(NamedTuple):
    """A block, its new numbers, and the rows that get them. NaN empties a cell."""

    block: Block
    values: FloatArray
    changed: BoolArray


@dataclass(frozen=True)
class Replacement:
    """Which of a table's `names` gets new numbers, and what the output says of them.

    Attributes
    ----------
    name, attrs
        A column's new name, and its CF attributes.
    tags
        For the whole table, where its format has a place for them.
    geometry, crs
        If the numbers are the Z of this geometry: its new reference system.
    """

    index: int
    name: str
    attrs: Mapping[str, str]
    tags: Mapping[str, str]
    geometry: Geometry | None = None
    crs: Crs | None = None


def write_text(
    file: BinaryIO, table: TextTable, new: Replacement, changes: Iterable[Change]
) -> None:
    """Copy the input's bytes, but for the column's name and its changed cells."""
    dialect, scale = table.dialect, table.head.columns[new.index].scale
    file.writelines([byte_order_mark(table), _preamble(table, new), dialect.units])
    marks = table.head.columns[new.index].stated.missing
    missing = b"%.15g" % marks[0] if marks else b"NaN" * (dialect.separator == WHITESPACE)
    for block, values, changed in changes:
        assert isinstance(block, TextBlock)
        rows = block.rows
        fields = rows.first[changed] + new.index
        starts, ends = rows.starts[fields], rows.ends[fields]
        cells = format_numbers(values[changed] / scale, dialect.decimal, missing)
        quote = scalar(b'"' * (dialect.decimal == dialect.separator))
        resumed = np.append(0, ends)
        before = spans(rows.data, resumed[:-1], starts)
        text = pc.binary_join_element_wise(before, quote, cells, quote, scalar(b""))
        file.writelines([joined(text), rows.data[resumed[-1] :]])


def _preamble(table: TextTable, new: Replacement) -> bytes:
    """The titles and the header, with the column's new name."""
    dialect = table.dialect
    text = dialect.preamble
    if not dialect.header or not dialect.header[new.index]:
        return text
    lines = Records.split(text + b"\n", dialect.separator)
    start = end = lines.start(len(lines) - 1)
    # A comment mark, a label or a unit may be a field of its own, so the names are sought in turn.
    for name in filter(None, dialect.header[: new.index + 1]):
        spelled = rb"\s+".join(map(re.escape, name.split())).replace(b'"', b'""?')
        found = re.compile(rb"(?<!\w)%s(?!\w)" % spelled).search(text, end)
        assert found, "the names were read from this line"
        start, end = found.span()
    old = dialect.header[new.index]
    name = new.name.encode("utf-8" if old.decode(errors="ignore").encode() == old else "cp1252")
    above = text[:start]
    if dialect.described:
        # ICARTT names each variable on a line of its own too, and RTKLIB states the surface.
        above = re.sub(rb"(?m)^%s(?= *,)" % re.escape(old), lambda _: name, above)
        above = restated(above, new.tags[KIND_TAG])
    return above + (name.replace(b'"', b'""') if b'""' in text[start:end] else name) + text[end:]


def replaced_schema(stored: pa.Schema, new: Replacement) -> pa.Schema:
    """The schema of `replaced_rows`, with the copies of it that other programs keep up to date."""
    index = stored.get_field_index(new.geometry.name) if new.geometry else new.index
    old, metadata = stored.field(index), dict(ArrowEncoder.of(stored, []).schema.metadata or {})
    own = dict(old.metadata or {})

    def edit(where: dict[bytes, bytes], key: bytes, change: Callable[[Any], Any]) -> None:
        if content := _loaded(where.get(key)):
            change(content)
            where[key] = json.dumps(content).encode()

    if new.geometry:
        edit(metadata, b"geo", lambda geo: _describe(geo["columns"][old.name], new.crs))
        edit(own, _GEOARROW, lambda about: about.update(crs=new.crs, crs_type="projjson"))
        field = pa.field(
            old.name, getattr(old.type, "storage_type", old.type), metadata=own or None
        )
    else:
        kept = old.type in (pa.float32(), pa.float64(), pa.string(), pa.large_string())
        own = {k: v for k, v in own.items() if not k.startswith((b"valid_", b"actual_range"))}
        own |= {key.encode(): value.encode() for key, value in new.attrs.items()}
        field = pa.field(new.name, old.type if kept else pa.float64(), metadata=own)

        def rename(entries: list[dict[str, Any]], **types: Any) -> None:
            for entry in entries:
                if entry.get("field_name", entry.get("name")) == old.name:
                    entry.update({key: new.name for key in ("name", "field_name") if key in entry})
                    entry.update({} if kept else types)

        as_floats = {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
        edit(metadata, b"pandas", lambda x: rename(x.get("columns", []), **as_floats))
        edit(metadata, SPARK_SCHEMA, lambda x: rename(x.get("fields", []), type="double"))
    edit(metadata, b"pandas", lambda x: (x.get("attributes") or {}).update(new.tags))
    metadata[_PANDAS_ATTRS] = json.dumps(
        _loaded(metadata.get(_PANDAS_ATTRS)) | {**new.tags}
    ).encode()
    metadata |= {key.encode(): value.encode() for key, value in new.tags.items()}
    return stored.set(index, field).with_metadata(metadata)


def _loaded(text: bytes | None) -> dict[str, Any]:
    try:
        content = json.loads(text or b"{}")
    except ValueError:
        return {}
    return content if isinstance(content, dict) else {}


def _describe(column: dict[str, Any], crs: Crs | None) -> None:
    """Give GeoParquet's entry for a column the new system, and drop its stale limits of Z."""
    column["crs"] = crs
    column.update(level_box(column))
    for key in ("zmin", "zmax"):
        column.get("covering", {}).get("bbox", {}).pop(key, None)


def level_box(member: Mapping[str, Any]) -> dict[str, Any]:
    """The ``bbox`` of a JSON object without its range of Z; empty if it has no such range."""
    box = member.get("bbox")
    return {"bbox": box[:2] + box[3:5]} if isinstance(box, list) and len(box) == 6 else {}


def replaced_rows(schema: pa.Schema, new: Replacement, change: Change) -> pa.Table:
    """A block's rows with their new numbers, in the `replaced_schema`."""
    rows, (_, values, changed) = change.block.to_arrow(), change
    columns, numbers = rows.columns, from_numbers(values, np.isnan(values))
    if geometry := new.geometry:
        index, cells = schema.get_field_index(geometry.name), geometry.cells(rows)
        if geometry.encoding == "WKB":
            columns[index] = with_z(cells, values, changed)
        else:
            axes = [
                from_numbers(values) if x.name == "z" else cells.field(x.name) for x in cells.type
            ]
            columns[index] = pa.StructArray.from_arrays(
                axes, fields=list(cells.type), mask=cells.is_null()
            )
    else:
        kind, old = schema.field(new.index).type, columns[new.index].combine_chunks()
        if old.type == kind:
            # A NaN stays a NaN, and an empty text stays what it was.
            numbers = pc.if_else(
                from_numbers(changed.view(np.uint8)).cast(pa.bool_()),
                numbers.cast(kind, safe=False),
                old,
            )
        columns[new.index] = numbers
    return pa.Table.from_arrays(columns, schema=schema)
