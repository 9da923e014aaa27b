"""A table's last row, if it sums up the others and so is no point."""

import re
from collections.abc import Iterable

import pyarrow as pa

from sphpipe.coordinates.cells import Cells
from sphpipe.errors import warn

LABEL = r"(?i:(?:grand )?totals?|sum|average|mean)"


def is_total(row: Iterable[object]) -> bool:
    """Whether the first cell that holds anything names the row as a total."""
    first = next((x for x in row if x is not None and str(x).strip(' "')), None)
    return re.fullmatch(rf"\W*{LABEL}\W*", str(first)) is not None


def warn_of_total(place: str) -> None:
    warn(f"{place}: the last row is taken for totals, by its name. If it is a point, rename it.")


def without_total(cells: Cells) -> Cells:
    """The same cells, with those of the last row empty."""

    def column(index: int) -> pa.Array:
        own = cells.column(index)
        return pa.concat_arrays([own[:-1], pa.nulls(1, own.type)])

    return Cells(column, cells.place)
