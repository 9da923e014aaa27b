"""Converts the heights in a user's table, lazily if it is lazy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sphpipe.coordinates.angle_units import GEOMETRY_FORMAT
from sphpipe.coordinates.cells import stored_tags
from sphpipe.coordinates.columns import Syntax
from sphpipe.coordinates.names import position_choices
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.coordinates.systems import System
from sphpipe.errors import InputError, warn, warn_client
from sphpipe.field.inputs import geometries
from sphpipe.field.inputs.frames import FrameColumns, UserTable
from sphpipe.field.inputs.kinds import is_lazy
from sphpipe.formats.tables.crs import HEIGHT
from sphpipe.formats.tables.geometry_column import with_z
from sphpipe.heights.conversion import ConversionOptions, ShiftCounts
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.height_column import find_heights
from sphpipe.heights.table_conversion import Shifted, TableConversion


def convert_data_frame(
    table: Any, geoid: GeoidField, request: ConversionOptions, labels: Mapping[str, Any]
) -> Any:
    """The table with its heights shifted. `labels` are the columns that the user has named."""
    user = UserTable.of(table, "convert_heights", "Convert it to one of those.")
    table, system = user.frame, request.crs and System.of(request.crs)
    chosen, full, own, angles = position_choices(labels, system, Syntax.PYTHON), table, None, None
    if geometries.gives_positions(table, chosen):
        own, angles = table.crs, GEOMETRY_FORMAT
        full, chosen, system = geometries.with_axes(table, chosen, None if own else system)
    lazy, reading = is_lazy(table), CoordinateRequest(angle_format=angles, system=system)
    columns = FrameColumns.find(full, chosen, (), request=reading, schema=user.schema)
    head, names = columns.head(full._meta if lazy else full), list(full.columns)
    choice = labels["height"]
    if choice is None and full is not table and HEIGHT in names:
        choice = HEIGHT
    taken = [index for role, index in columns.angles.items() if role != "z"]
    if choice is not None and (names.count(choice) != 1 or names.index(choice) in taken):
        raise InputError(f"height={choice!r} must name one column of heights among {names}.")
    kind = geoid.kind_before(request.to)
    index = find_heights(head, taken, kind) if choice is None else names.index(choice)
    stated = {} if lazy else table.attrs if user.arrow is None else stored_tags(user.schema)
    # Dask drops attrs and Polars has none, so there the name must tell.
    keeps_tags = not lazy and (user.arrow is None or isinstance(user.given, pa.Table))
    conversion = TableConversion.of(geoid, request, head, index, own, stated, keeps_tags)
    for note in conversion.conversion.notes:
        warn(note)
    part = _FrameConversion(conversion, columns)
    if user.arrow is not None:
        new, shifted = conversion.replacement, part.shift(table)
        rows = new.rows(new.schema(user.schema), user.arrow, shifted.values[None], shifted.changed)
        return user.edited(rows, [new.name])
    if lazy:
        import dask

        shared = dask.delayed(part, traverse=False)
        return table.map_partitions(
            _convert, shared, meta=part(table._meta), enforce_metadata=False
        )
    if full is not table and choice == HEIGHT:
        result = _with_z(table, part.shift(full), conversion.conversion.output_crs())
    else:
        result = part(full).iloc[:, : table.shape[1]]
    result.attrs = table.attrs | conversion.tags
    return result


@dataclass(frozen=True, eq=False)
class _FrameConversion:
    """Converts a pandas table, or one partition of a Dask table."""

    conversion: TableConversion
    columns: FrameColumns

    def shift(self, frame: Any) -> Shifted:
        if not len(frame):
            return Shifted(np.empty(0), np.empty(0, bool), ShiftCounts(), None)
        frame = self.columns.without_total(frame)
        head, conversion = self.columns.head(frame), self.conversion
        shifted = conversion.shift(
            self.columns.reader(head), conversion.heights(head), self.columns.cells(frame)
        )
        for note in conversion.notes(shifted.tally, shifted.fill):
            warn_client(note)
        return shifted

    def __call__(self, frame: Any) -> Any:
        index, name = self.conversion.index, self.conversion.name
        old, result = frame.iloc[:, index], frame.copy(deep=False)
        values, changed = self.shift(frame)[:2]
        new = pd.Series(values, frame.index)
        if old.dtype.kind in "fiu":
            # A row of totals keeps its number.
            new = new.where(changed, old.to_numpy(float, na_value=np.nan))
        if old.dtype.kind == "f" and old.dtype != np.float16:
            new = new.astype(old.dtype)
        elif isinstance(old.dtype, pd.StringDtype):
            new = old.mask(changed, new.astype("string").array)
        elif old.dtype.kind in "iu" and not isinstance(old.dtype, np.dtype):
            new = new.astype("Float64")
        result.isetitem(index, new.array)
        if name != str(old.name):
            result.columns = frame.columns.delete(index).insert(index, name)
        return result


def _convert(frame: Any, part: _FrameConversion) -> Any:
    return part(frame)


def _with_z(table: Any, shifted: Shifted, crs: str) -> Any:
    cells = pa.array(table.geometry.to_wkb(), pa.binary())
    stored = with_z(cells, shifted.values, shifted.changed).to_numpy(zero_copy_only=False)
    result = table.copy(deep=False)
    result[table.geometry.name] = type(table.geometry).from_wkb(stored, crs=crs).array
    return result.set_crs(crs, allow_override=True)
