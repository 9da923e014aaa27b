"""The columns and constants of ``--at``: levels, depths and any other coordinate of a source."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.cells import Cells, TableHead
from sphpipe.coordinates.columns import Kind, listed, named, position
from sphpipe.coordinates.level_units import stated_unit
from sphpipe.errors import InputError, warn

_CONSTANT = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d_][^,]*?)?\s*")


@dataclass(frozen=True)
class Level:
    """One ``--at``: the source's coordinate `name`, from the column `index` or else a constant."""

    name: str
    index: int | None = None
    value: float | None = None
    unit: str | None = None

    @property
    def key(self) -> str:
        """Its key among a block's coordinates."""
        return f"at:{self.name}"


def parse_levels(options: Sequence[str], names: Sequence[str], source: str) -> tuple[Level, ...]:
    """The levels that options such as ``level=p``, ``level`` or ``pressure=250hPa`` ask for."""
    levels: dict[str, Level] = {}
    for option in options:
        name, equals, choice = option.partition("=")
        if not (name := name.strip()) or (equals and not choice):
            raise InputError(f"--at {option!r} is incomplete. Write NAME=COLUMN, as in level=p.")
        if name in levels:
            raise InputError(f"--at names {name!r} twice. Give it once.")
        levels[name] = _level(name, choice or name, names, source)
    return tuple(levels.values())


def _level(name: str, choice: str, names: Sequence[str], source: str) -> Level:
    if len(found := named(names, choice)) > 1:
        raise InputError(
            f"{source}: several columns are named {choice!r}. Choose one by its number, as in "
            f"--at {name}={found[0] + 1}."
        )
    if found:
        return Level(name, found[0])
    if (index := position(choice)) is not None and index < len(names):
        warn(
            f"{source}: --at {name}={choice} is taken as column {choice}. Write --at "
            f"{name}={choice}.0 for the constant, or --at {shlex.quote(f'{name}={names[index]}')}."
        )
        return Level(name, index)
    if constant := _CONSTANT.fullmatch(choice):
        return Level(name, value=float(constant[1]), unit=constant[2])
    raise InputError(
        f"{source}: found no column {choice!r} among {listed(names)}. Write --at {name}=COLUMN, "
        "or give a constant such as 500 or 250hPa."
    )


@dataclass(frozen=True)
class LevelReader:
    """Reads a column of ``--at`` in its own numbers. `unit` is the one that the table states."""

    name: str
    index: int
    unit: str | None
    decimal: bytes

    @classmethod
    def find(cls, head: TableHead, name: str, index: int, taken: Collection[int]) -> LevelReader:
        """The reader for a column, unless that is `taken` or holds no numbers."""
        column = head.columns[index]
        cure = f"Give --at {name}= a column of its own, or a constant such as {index + 1}.0."
        if index in taken:
            raise InputError(
                f"{head.source}: column {column.name!r} cannot hold two coordinates. {cure}"
            )
        if column.kind not in (Kind.NUMBER, Kind.TEXT):
            raise InputError(
                f"{head.source}: column {column.name!r} holds {column.kind.value}, not numbers. "
                + cure
            )
        declared = column.stated.unit.name if column.stated.unit else None
        return cls(name, index, stated_unit(column.name, column.units) or declared, head.decimal)

    @property
    def is_plain(self) -> bool:
        return True

    def read(self, cells: Cells) -> FloatArray:
        """The numbers, NaN where the cell is empty."""
        return cells.measures(self.index, self.name, self.decimal)
