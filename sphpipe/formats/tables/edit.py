"""What the output changes in a table: it adds columns, or gives one column new numbers."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sphpipe.arrays import BoolArray, FloatArray
from sphpipe.coordinates.buffers import from_numbers
from sphpipe.formats.tables.crs import Crs
from sphpipe.formats.tables.geometry_column import Geometry, with_z
from sphpipe.formats.tables.table import Block

_PANDAS_ATTRS, _GEOARROW = b"PANDAS_ATTRS", b"ARROW:extension:metadata"
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


class Change(NamedTuple):
    """A block and its new numbers, of shape (column, row). NaN makes an empty cell.

    For a `Replacement`, only the rows that are `changed` get them.
    """

    block: Block
    values: FloatArray
    changed: BoolArray = np.empty(0, bool)


def new_numbers(changes: Iterable[Change]) -> Iterator[list[float]]:
    """The new numbers of each row in turn; none for a row that stays as it is."""
    for _, values, changed in changes:
        rows = values.T.tolist()
        for row in np.flatnonzero(~changed):
            rows[row] = []
        yield from rows


@dataclass(frozen=True)
class Addition:
    """Columns of floats after the table's own. `tags` are as for a `Replacement`."""

    names: Sequence[str]
    tags: Mapping[str, str] = field(default_factory=dict)

    def schema(self, stored: pa.Schema) -> pa.Schema:
        """The output's schema."""
        metadata = dict(stored.metadata or {})
        # Spark shows only the columns that its own copy of the schema lists.
        added = [
            {"name": x, "type": "double", "nullable": True, "metadata": {}} for x in self.names
        ]
        _edit_json(metadata, _SPARK_SCHEMA, lambda spark: spark["fields"].extend(added))
        # GeoParquet 2 demands Parquet's own type for geometries, which Arrow writes back as bytes.
        if str(_loaded(metadata.get(b"geo")).get("version")).startswith("2"):
            _edit_json(metadata, b"geo", lambda geo: geo.update(version="1.1.0"))
        return pa.schema([*stored, *((x, pa.float64()) for x in self.names)], metadata or None)

    def rows(self, schema: pa.Schema, rows: pa.Table, values: FloatArray, _: BoolArray) -> pa.Table:
        """Some rows with their values, in a `schema` that may lack their last columns."""
        kept = rows.columns[: len(schema) - len(values)]
        added = [from_numbers(column, np.isnan(column)) for column in values]
        return pa.Table.from_arrays([*kept, *added], schema=schema)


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

    def schema(self, stored: pa.Schema) -> pa.Schema:
        """The output's schema, with the copies of it that other programs keep up to date."""
        index = stored.get_field_index(self.geometry.name) if self.geometry else self.index
        old, metadata = stored.field(index), dict(Addition([]).schema(stored).metadata or {})
        own = dict(old.metadata or {})

        if self.geometry:
            _edit_json(metadata, b"geo", lambda geo: _describe(geo["columns"][old.name], self.crs))
            _edit_json(
                own, _GEOARROW, lambda about: about.update(crs=self.crs, crs_type="projjson")
            )
            field = pa.field(
                old.name, getattr(old.type, "storage_type", old.type), metadata=own or None
            )
        else:
            kept = old.type in (pa.float32(), pa.float64(), pa.string(), pa.large_string())
            own = {k: v for k, v in own.items() if not k.startswith((b"valid_", b"actual_range"))}
            own |= {key.encode(): value.encode() for key, value in self.attrs.items()}
            field = pa.field(self.name, old.type if kept else pa.float64(), metadata=own)

            def rename(entries: list[dict[str, Any]], **types: Any) -> None:
                for entry in entries:
                    if entry.get("field_name", entry.get("name")) == old.name:
                        entry.update(
                            {key: self.name for key in ("name", "field_name") if key in entry}
                        )
                        entry.update({} if kept else types)

            as_floats = {"pandas_type": "float64", "numpy_type": "float64", "metadata": None}
            _edit_json(metadata, b"pandas", lambda x: rename(x.get("columns", []), **as_floats))
            _edit_json(
                metadata, _SPARK_SCHEMA, lambda x: rename(x.get("fields", []), type="double")
            )
        _edit_json(metadata, b"pandas", lambda x: (x.get("attributes") or {}).update(self.tags))
        return stored.set(index, field).with_metadata(tagged(metadata, self.tags))

    def rows(
        self, schema: pa.Schema, rows: pa.Table, values: FloatArray, changed: BoolArray
    ) -> pa.Table:
        """Some rows with their new numbers, in the output's `schema`."""
        (values,) = values
        columns, numbers = rows.columns, from_numbers(values, np.isnan(values))
        if geometry := self.geometry:
            index, cells = schema.get_field_index(geometry.name), geometry.cells(rows)
            if geometry.encoding == "WKB":
                columns[index] = with_z(cells, values, changed)
            else:
                axes = [
                    from_numbers(values) if x.name == "z" else cells.field(x.name)
                    for x in cells.type
                ]
                columns[index] = pa.StructArray.from_arrays(
                    axes, fields=list(cells.type), mask=cells.is_null()
                )
        else:
            kind, old = schema.field(self.index).type, columns[self.index].combine_chunks()
            if old.type == kind:
                # A NaN stays a NaN, and an empty text stays what it was.
                numbers = pc.if_else(
                    from_numbers(changed.view(np.uint8)).cast(pa.bool_()),
                    numbers.cast(kind, safe=False),
                    old,
                )
            columns[self.index] = numbers
        return pa.Table.from_arrays(columns, schema=schema)


Edit = Addition | Replacement


@dataclass(frozen=True)
class ArrowEncoder:
    """Turns each changed block into an Arrow table of this `schema`."""

    edit: Edit
    schema: pa.Schema

    @classmethod
    def of(cls, stored: pa.Schema, edit: Edit) -> ArrowEncoder:
        """The encoder for a table whose own columns are `stored`."""
        return cls(edit, edit.schema(stored))

    def encode(self, change: Change) -> pa.Table:
        return self.edit.rows(self.schema, change.block.to_arrow(), change.values, change.changed)


def tagged(metadata: dict[bytes, bytes], tags: Mapping[str, str]) -> dict[bytes, bytes]:
    """A table's metadata with these tags, both as they are and where pandas keeps its ``attrs``."""
    attrs = json.dumps(_loaded(metadata.get(_PANDAS_ATTRS)) | {**tags})
    added = {_PANDAS_ATTRS.decode(): attrs, **tags} if tags else {}
    return metadata | {key.encode(): value.encode() for key, value in added.items()}


def _edit_json(metadata: dict[bytes, bytes], key: bytes, change: Callable[[Any], Any]) -> None:
    """Change the JSON under a key. Another program may have put something else there."""
    if content := _loaded(metadata.get(key)):
        with suppress(KeyError, AttributeError):
            change(content)
            metadata[key] = json.dumps(content).encode()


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
