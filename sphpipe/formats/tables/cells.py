"""From the cells of a table's columns to coordinates."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sphpipe.errors import InputError
from sphpipe.formats.tables.buffers import segments, to_flags, to_floats, to_times
from sphpipe.formats.tables.columns import ROLES, Wanted, find_columns, has_column, numbered
from sphpipe.formats.tables.heights import metres_per_unit
from sphpipe.formats.tables.numbers import is_number, parse_numbers
from sphpipe.formats.tables.times import Dates, Place, Years, find_spelling, stated_spelling

# Keyed by the keyword that `Field.evaluate` takes. All are float64, but times may be datetime64.
Coordinates = dict[str, NDArray]
# Gives one column of a table, block by block.
Scan = Callable[[int], Iterable[tuple[pa.Array, Place]]]

_NUMBERS = r"u?int\d|(half)?float|double|decimal|null|(large_)?(str|bin)"
_INSTANTS = "timestamp|date"


@dataclass(frozen=True)
class Extras:
    """The coordinates to read besides latitude and longitude."""

    wanted: Wanted
    date_format: str | None = None
    # Those that are the same in every row, as 0-d arrays.
    constants: Mapping[str, NDArray] = field(default_factory=dict)

    @classmethod
    def of_options(cls, options: Wanted, names: Sequence[str], date_format: str | None) -> "Extras":
        """Each option is a column's name, or else a constant, or None for the usual names."""
        wanted, constants = {}, {}
        for role, text in options.items():
            if text is None or has_column(names, role, text):
                wanted[role] = text
            elif is_number(text.encode(errors="replace")) or (
                role == "time" and re.search(r"\d\d.*\d\d", text)
            ):
                constants[role] = _constant(role, text, date_format)
            else:
                wanted[role] = text
        return cls(numbered(wanted, names), date_format, constants)


@dataclass(frozen=True)
class CellReader:
    """Which columns hold the coordinates, and how their cells are to be read."""

    columns: dict[str, int]
    decimal: bytes = b"."
    metres: Fraction = Fraction(1)
    spelling: Years | Dates = field(default_factory=Years)
    constants: Mapping[str, NDArray] = field(default_factory=dict)

    @classmethod
    def find(
        cls, schema: pa.Schema, units: Sequence[str], wanted: Wanted, source: str, scan: Scan
    ) -> "CellReader":
        """The reader of a table's latitudes and longitudes."""
        columns = find_columns(schema.names, numbered(wanted, schema.names), source)
        check_types(schema, columns, source)
        return cls(columns)

    def including(
        self, extras: Extras, schema: pa.Schema, units: Sequence[str], source: str, scan: Scan
    ) -> "CellReader":
        """Find further columns, and settle their unit and spelling for the whole table."""
        known = {role: str(index + 1) for role, index in self.columns.items()}
        columns = find_columns(schema.names, {**known, **extras.wanted}, source)
        check_types(schema, columns, source)
        metres, spelling = self.metres, self.spelling
        if "height" in extras.wanted:
            index = columns["height"]
            metres = metres_per_unit(schema.names[index], "".join(units[index : index + 1]), source)
        if "time" in extras.wanted:
            index = columns["time"]
            if not re.match(_INSTANTS, _kind(schema.field(index).type)):
                _check_time_unit(schema.names[index], "".join(units[index : index + 1]), source)
                spelling = _spelling(extras.date_format, scan(index))
        constants = {**self.constants, **extras.constants}
        return replace(self, columns=columns, metres=metres, spelling=spelling, constants=constants)

    def coordinates(self, column: Callable[[int], pa.Array], place: Place) -> Coordinates:
        """The coordinates of a block's rows, NaN or NaT where they are empty."""
        found = {role: self._read(role, column(i), place) for role, i in self.columns.items()}
        rows = len(found["lat"])
        return found | {role: np.full(rows, value) for role, value in self.constants.items()}

    def _read(self, role: str, cells: pa.Array, place: Place) -> NDArray:
        if pa.types.is_dictionary(cells.type):
            cells = cells.dictionary_decode()
        if role == "time":
            if re.match(_INSTANTS, str(cells.type)):
                return to_times(cells)
            return self.spelling.read(_as_text(cells), place)
        # Arrow's direct cast of a decimal does not always give the nearest float.
        if not re.search("string|binary|decimal", str(cells.type)):
            numbers = to_floats(cells.cast(pa.float64(), safe=False))
        elif role == "height":
            numbers = self._heights(_as_text(cells), place)
        else:
            numbers = parse_numbers(_as_text(cells), ROLES[role].noun, place)
        if role == "height" and self.metres != 1:
            return numbers * self.metres.numerator / self.metres.denominator
        return numbers

    def _heights(self, cells: pa.Array, place: Place) -> NDArray:
        other = "," if self.decimal == b"." else r"\."
        grouped = pc.match_substring_regex(cells, rf"^\D*[1-9]\d?\d?{other}\d\d\d\D*$")
        if (doubtful := to_flags(pc.and_kleene(grouped, cells.is_valid()))).any():
            index = int(doubtful.argmax())
            raise InputError(
                f"{place(index)}: in height {cells[index].as_py().decode(errors='replace')!r} the "
                "mark could separate thousands or decimals. Write it without a thousands "
                f"separator, and with {self.decimal.decode()!r} before decimals."
            )
        return parse_numbers(cells, "height", place, "Write the number alone, or leave it empty.")


def check_types(schema: pa.Schema, columns: Mapping[str, int], source: str) -> None:
    """Refuse a column whose type cannot hold its coordinate."""
    for role, index in columns.items():
        kind = _kind(schema.field(index).type)
        if not re.match(f"{_NUMBERS}|{_INSTANTS}" if role == "time" else _NUMBERS, kind):
            meant = {"time": "dates or years", "height": "metres"}.get(role, "degrees")
            raise InputError(
                f"{source}: column {schema.names[index]!r} holds {kind}, not {meant}. "
                f"Name the {ROLES[role].noun} column with --{role}."
            )


def _check_time_unit(name: str, unit: str, source: str) -> None:
    """Numbers that count something else may well look like years, and local times like UTC."""
    counted = r"(?i)(?<![a-z])(since|m?jd|s|secs?|seconds|ms|minutes|hours|days|local)(?![a-z])"
    if word := re.search(counted, f"{name} {unit}"):
        raise InputError(
            f"{source}: the time column {name!r} is marked {word[0]!r}. "
            "Give dates in UTC or with an offset, or decimal years."
        )


def _spelling(date_format: str | None, blocks: Iterable[tuple[pa.Array, Place]]) -> Years | Dates:
    if date_format is not None:
        return stated_spelling(date_format)
    return find_spelling((_as_text(cells), place) for cells, place in blocks)


def _constant(role: str, text: str, date_format: str | None) -> NDArray:
    data = text.encode(errors="replace")
    cells, place = segments(data, np.array([0, len(data)])), lambda _: f"--{role}"
    spelling = _spelling(date_format, [(cells, place)]) if role == "time" else Years()
    return CellReader({}, spelling=spelling)._read(role, cells, place).reshape(())


def _kind(kind: pa.DataType) -> str:
    return str(kind.value_type if pa.types.is_dictionary(kind) else kind)


def _as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    return (cells if "binary" in str(cells.type) else cells.cast(pa.string())).cast(pa.binary())
