"""Describes a table's columns, and finds the one that a user names or numbers."""

from __future__ import annotations

import re
import shlex
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from sphpipe.coordinates.stated import UNITS, Stated

# The tags in which a converted table says what the heights in which column are.
KIND_TAG, UNIT_TAG, COLUMN_TAG = "HEIGHT_TYPE", "HEIGHT_UNIT", "HEIGHT_COLUMN"
# The titles and comments of the text file that a table came from.
NOTES_TAG = "TEXT_NOTES"


class Kind(Enum):
    """The broad type of a column's cells."""

    NUMBER = "numbers"
    TEXT = "text"
    DATE = "dates"
    TIMESTAMP = "timestamps"
    ZONED = "timestamps with a zone"
    CLOCK = "times of day"
    OTHER = "another type"


@dataclass(frozen=True)
class Column:
    """A column's name and type, with the CF attributes or the row of units that it has."""

    name: str
    kind: Kind = Kind.TEXT
    units: str = ""
    standard_name: str = ""
    long_name: str = ""
    positive: str = ""
    calendar: str = ""
    dtype: str = ""
    # What the file's header or tags say of it, and the factor of its stored numbers.
    stated: Stated = field(default_factory=Stated)
    scale: float = 1.0

    @classmethod
    def with_attrs(cls, name: str, kind: Kind, attrs: Any) -> Column:
        """The column that a mapping of CF attributes describes."""
        keys = ("standard_name", "long_name", "positive", "calendar")
        texts: dict[str, Any] = {key: str(attrs.get(key, "")) for key in keys}
        units = attrs.get("units", attrs.get("unit", ""))
        return cls(name, kind, str(units).strip(), **texts)

    @property
    def attrs(self) -> dict[str, str]:
        """The CF attributes that keep its unit and its surface in another format."""
        meaning = f"{self.stated.surface} height" if self.stated.surface else self.long_name
        return {key: x for key, x in (("units", self.units), ("long_name", meaning)) if x}

    def tagged(self, tags: Mapping[Any, Any]) -> Column:
        """The column with what its table's tags say of it."""
        if tags.get(COLUMN_TAG) != self.name:
            return self
        unit = next((x for x in UNITS.values() if x.name == tags.get(UNIT_TAG)), None)
        meaning = "above the geoid" * (tags.get(KIND_TAG) == "orthometric") or self.long_name
        return replace(self, long_name=meaning, stated=Stated(unit=unit))

    @property
    def is_unnamed(self) -> bool:
        """Whether the name is only the column's number, for want of a header."""
        return re.fullmatch(r"(column_|Unnamed: )?\d+", self.name) is not None


class Syntax(Enum):
    """The spelling of options in messages: as flags of the command, or as Python keywords."""

    COMMAND = "command"
    PYTHON = "python"
    # An array has no options, but its ``units`` can say the same.
    ATTRIBUTE = "attribute"

    def flag(self, option: str) -> str:
        """An option without a value: ``--date-format`` or ``date_format=``."""
        return f"--{option.replace('_', '-')}" if self is Syntax.COMMAND else f"{option}="

    def option(self, option: str, value: str | Sequence[str]) -> str:
        """An option with its value, ready to be copied."""
        if self is Syntax.ATTRIBUTE:
            units = {"signed": "degrees_north", "south": "degrees_south", "west": "degrees_west"}
            return f"attrs['units'] = {units.get(str(value), value)!r}"
        if self is Syntax.PYTHON:
            return f"{option}={value if isinstance(value, str) else list(value)!r}"
        text = value if isinstance(value, str) else ",".join(value) + "," * (len(value) == 1)
        return f"{self.flag(option)} {shlex.quote(text)}"

    def options(self, **values: str) -> str:
        """Several options with their values."""
        return (" " if self is Syntax.COMMAND else ", ").join(
            map(self.option, values, values.values())
        )


def position(choice: str | None) -> int | None:
    """The index of a column that was given by its number, counted from 1."""
    return int(choice) - 1 if choice and re.fullmatch("[1-9][0-9]{0,8}", choice) else None


def named(names: Sequence[str], choice: str) -> list[int]:
    """The columns of this name or, failing those, of this name in another case."""
    exact = [i for i, name in enumerate(names) if name == choice]
    return exact or [i for i, name in enumerate(names) if loose(name) == loose(choice)]


def words(text: str) -> list[str]:
    """The words and numbers of a name, in lower case: ``LatDeg_2`` has lat, deg and 2."""
    spaced = re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("º", " ")
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def plain(name: str) -> str:
    """A name's letters and digits alone, in lower case."""
    return "".join(words(name))


def loose(name: str) -> str:
    """A name without its case and padding."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def listed(names: Sequence[str], width: int = 40) -> str:
    """The first few names, quoted, for a message."""
    return ", ".join(repr(name[:width]) for name in names[:20]) + (", …" if len(names) > 20 else "")
