"""A user's table of any library, and the coordinates in its columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import Column, Kind, Syntax
from sphpipe.coordinates.names import ANGLES, AXES, candidates, find_column
from sphpipe.coordinates.reader import CoordinateReader, CoordinateRequest, Reader
from sphpipe.coordinates.stated import Unit
from sphpipe.coordinates.totals import TAIL, find_total, warn_of_total
from sphpipe.errors import InputError
from sphpipe.field.inputs.kinds import is_lazy, is_table
from sphpipe.models.timing.clock import Clock
from sphpipe.query.points import Points, as_floats

_SOURCE = "The table"
_POSITIONS = (*ANGLES, *AXES)
_SCANNED_ROWS = 1 << 16
_KINDS = {"f": Kind.NUMBER, "i": Kind.NUMBER, "u": Kind.NUMBER, "m": Kind.CLOCK}


@dataclass(frozen=True)
class UserTable:
    """The table that was `given`, and the same rows as a `frame` of pandas or Dask.

    A table of Polars or Arrow is read through Narwhals, as `arrow`. Its `frame` is a view of that.
    """

    given: Any
    frame: Any
    arrow: pa.Table | None = None

    @classmethod
    def of(cls, table: Any, taker: str, cure: str) -> UserTable:
        """For the message on anything else, `taker` names the argument, and `cure` ends it."""
        if is_table(table) and hasattr(table, "assign"):
            return cls(table, table)
        import narwhals.stable.v2 as nw
        import pandas as pd

        own = nw.from_native(table, pass_through=True)
        if not isinstance(own, nw.DataFrame):
            cure = "Call collect() on it first." if isinstance(own, nw.LazyFrame) else cure
            raise InputError(
                f"{taker} takes a table of pandas, Dask, Polars or Arrow, not "
                f"{type(table).__name__}. {cure}"
            )
        arrow = own.to_arrow()
        return cls(table, arrow.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True), arrow)

    @property
    def schema(self) -> pa.Schema | None:
        """The types and metadata of `arrow`."""
        return None if self.arrow is None else self.arrow.schema

    def edited(self, rows: pa.Table, names: Sequence[str]) -> Any:
        """A table like the `given` one, from `arrow` with the new or renamed columns `names`."""
        if isinstance(self.given, pa.Table):
            return rows
        import narwhals.stable.v2 as nw

        # The other columns are not converted back, which could change their types.
        own = nw.from_native(self.given, eager_only=True)
        new = nw.from_arrow(rows.select(names), backend=own.implementation)
        own = own.rename(dict(zip(own.columns, rows.column_names, strict=False)))
        return own.with_columns(*new.iter_columns()).to_native()

    def with_columns(self, frame: Any, names: Sequence[str]) -> Any:
        """A table like the `given` one, from its `frame` with the further columns `names`."""
        if (rows := self.arrow) is None:
            return frame
        for name in names:
            rows = rows.append_column(name, pa.array(frame[name], from_pandas=True))
        return self.edited(rows, names)


@dataclass(frozen=True)
class FrameColumns:
    """Where a table's coordinates are. Each partition is then read by `points`."""

    angles: Mapping[str, int]
    request: CoordinateRequest
    constants: Points
    whole: bool
    schema: pa.Schema | None

    @classmethod
    def find(
        cls,
        table: Any,
        chosen: Mapping[str, Any],
        needed: Sequence[str],
        welcome: Sequence[str] = (),
        *,
        request: CoordinateRequest,
        schema: pa.Schema | None = None,
    ) -> FrameColumns:
        """Find the coordinates' columns. `chosen` has a label, a constant or None for each.

        One that is not chosen is looked for by its usual names, if it is `needed` or `welcome`.
        The `request` has the formats and the reference system, and `schema` is a `UserTable`'s.
        """
        labels = list(table.columns)
        names = list(map(str, labels))
        columns: dict[str, Any] = {}
        constants = {}
        from_z = "z" in chosen and request.takes_z and chosen.get("height") is None
        for role, choice in chosen.items():
            taken = [index for index in columns.values() if isinstance(index, int)]
            if role == "time" and isinstance(choice, list) and choice:
                columns[role] = [_index(labels, role, label) for label in choice]
            elif not isinstance(choice, Hashable):
                raise InputError(f"{role}= takes a column's name, not {type(choice).__name__}.")
            elif choice is None:
                if role == "height" and from_z:
                    columns[role] = None
                elif role in _POSITIONS or (role in needed and not candidates(names, role)):
                    columns[role] = find_column(names, role, None, taken, _SOURCE, Syntax.PYTHON)
                elif role in (*needed, *welcome) and candidates(names, role):
                    columns[role] = None
            elif _is_label(role, choice, [x for i, x in enumerate(labels) if i not in taken]):
                columns[role] = _index(labels, role, choice)
            else:
                constants[role] = choice
        angles = {role: columns.pop(role) for role in _POSITIONS if role in columns}
        if request.height_unit and "height" in constants:
            unit = Unit.named(str(request.height_unit), "height_unit")
            constants["height"] = unit.in_metres(as_floats("height", constants["height"]))
            request = replace(request, height_unit=None)
        request = replace(request, columns=columns, takes_z=from_z)
        return cls(angles, request, constants, not is_lazy(table), schema)

    @property
    def roles(self) -> list[str]:
        """The coordinates that `points` gives."""
        return [*ANGLES, *self.request.columns, *self.constants]

    def points(self, frame: Any) -> Points:
        """The coordinates of a pandas table, as `Field.evaluate` takes them."""
        if not len(frame):
            return {role: self.constants.get(role, np.empty(0)) for role in self.roles}
        frame = self.without_total(frame)
        head, cells = self.head(frame), self.cells(frame)
        reader = self.reader(head)
        if self.schema is None:
            found = {role: _read(role, x, head, frame, cells) for role, x in reader.readers.items()}
        else:
            found = reader.as_written(cells)
        if reader.system:
            found |= {role: as_floats(role, found[role]) for role in _POSITIONS if role in found}
        found = reader.located(found, cells.place) | dict(self.constants)
        return {role: found[role] for role in self.roles}

    def without_total(self, frame: Any) -> Any:
        """A whole table with its last row emptied, if that holds totals."""
        has_text = self.whole and any(_kind(x) is Kind.TEXT for x in frame.dtypes)
        if not has_text or not (total := find_total(frame.tail(TAIL).to_numpy(object))):
            return frame
        warn_of_total(f"row {frame.index[total]}")
        rows = frame.iloc[:total].reset_index(drop=True).reindex(range(len(frame)))
        return rows.set_axis(frame.index)

    def head(self, frame: Any) -> TableHead:
        """The columns of a pandas table."""

        def blocks() -> Iterator[Cells]:
            for first in range(0, len(frame), _SCANNED_ROWS):
                yield self.cells(frame.iloc[first : first + _SCANNED_ROWS])

        if self.schema is not None:
            return replace(TableHead.of_schema(self.schema, _SOURCE, blocks), syntax=Syntax.PYTHON)
        columns = [
            Column(str(label), _kind(x), dtype=str(x)).tagged(frame.attrs)
            for label, x in frame.dtypes.items()
        ]
        return TableHead(columns, _SOURCE, blocks, Syntax.PYTHON, whole=self.whole)

    def cells(self, frame: Any) -> Cells:
        """The cells of a pandas table: text, unless a column has a type for numbers or times."""

        @cache
        def column(index: int) -> pa.Array:
            series = frame.iloc[:, index]
            if self.schema is None and _kind(series.dtype) is Kind.TEXT:
                series = series.astype("string")
            array = pa.array(series, from_pandas=True)
            return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array

        return Cells(column, lambda row: f"row {frame.index[row]}")

    def reader(self, head: TableHead) -> CoordinateReader:
        """The reader for the table that has this head."""
        return CoordinateReader(self.angles).including(head, self.request)


def _read(role: str, reader: Reader, head: TableHead, frame: Any, cells: Cells) -> Any:
    own = frame.iloc[:, reader.index]
    if reader.is_plain and head.columns[reader.index].kind is not Kind.TEXT:
        return own
    try:
        return reader.read(cells)
    except InputError:
        if role == "time" and reader.is_plain:
            # Python's own objects, and a mix of dates and years, as `Field.evaluate` takes them.
            with suppress(InputError):
                Clock().numbers(own)
                return own
        raise


def _index(labels: Sequence[Hashable], role: str, label: Hashable) -> int:
    if labels.count(label) != 1:
        raise InputError(
            f"The table needs exactly one column {label!r} for {role}. Its columns are {labels}."
        )
    return labels.index(label)


def _is_label(role: str, choice: Hashable, free: Sequence[Hashable]) -> bool:
    """Whether a choice names a column; `free` are those that hold no other coordinate."""
    if role in _POSITIONS or isinstance(choice, tuple):
        return True
    if isinstance(choice, str):
        return choice in free or not (role == "time" and choice[:1].isdigit())
    # A table that was read without a header has integers for labels.
    return isinstance(choice, Integral) and choice in free


def _kind(dtype: Any) -> Kind:
    if dtype.kind == "M":
        zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)
        return Kind.TIMESTAMP if zone is None else Kind.ZONED
    if dtype.kind in "OUS" and dtype.name != "geometry":
        return Kind.TEXT
    return _KINDS.get(dtype.kind, Kind.OTHER)
