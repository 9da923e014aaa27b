"""A table's last row, if it sums up the others and so is no point."""

import re
from collections.abc import Iterable, Sequence

import pyarrow as pa

from sphpipe.coordinates.cells import Cells
from sphpipe.errors import warn

LABEL = r"(?i:(?:grand )?totals?|sum|average|mean)"
# Spreadsheets may leave empty rows below the last.
TAIL = 100


def find_total(tail: Sequence[Iterable[object]], has_rows_above: bool = False) -> int | None:
    """Among a table's last rows, the negative index from which they are named as totals."""
    found, seen = None, set[str]()
    for index in range(-1, -len(tail) - 1, -1):
        cells = {str(x).strip(' "\t') for x in tail[index]} - {"", "None", "nan", "<NA>", "NaT"}
        labels = {x for x in cells if re.fullmatch(rf"\W*{LABEL}\W*", x)}
        if labels & seen:
            # A word that comes twice is a kind of point.
            return None
        if labels:
            found, seen = index, seen | labels
        elif cells:
            return found
    return found if has_rows_above else None


def warn_of_total(place: str) -> None:
    warn(f"{place}: the last row is taken for totals, by its name. If it is a point, rename it.")


def without_total(cells: Cells, total: int | None) -> Cells:
    """The same cells, empty from the row that `find_total` found."""
    if total is None:
        return cells

    def column(index: int) -> pa.Array:
        own = cells.column(index)
        return pa.concat_arrays([own[:total], pa.nulls(-total, own.type)])

    return Cells(column, cells.place)
