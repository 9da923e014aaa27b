"""A table's column of heights: which it is, and its name afterwards."""

from __future__ import annotations

import re
from collections.abc import Collection

from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.columns import Column, listed, plain
from sphpipe.coordinates.height_units import CF_SURFACE, STEMS, SURFACE, US_FEET, surface_of
from sphpipe.coordinates.names import several_columns
from sphpipe.errors import InputError

CF_ATTRS = {
    "ellipsoidal": {
        "standard_name": "height_above_reference_ellipsoid",
        "long_name": "height above the ellipsoid",
    },
    "orthometric": {"standard_name": "altitude", "long_name": "height above the geoid"},
}
_UNITS = "(?:in)?(?:[kcm]?m|met(?:er|re)s?|ft|feet)?"
_DATUM = re.compile(
    rf"(?i)(?:(?<![a-z])|^h|{'|'.join(STEMS)})((?:navd|ngvd|cgvd|egm)[\W_]?\d+|nap|odn|ahd)(?![a-z])"
)
_USUAL = f"(?:{'|'.join(STEMS)}|ht|h|z)"


def find_heights(head: TableHead, taken: Collection[int], kind: str) -> int:
    """The column with a usual name for heights. Of several, one that states this kind wins."""
    found = [i for i, column in enumerate(head.columns) if i not in taken and _is_usual(column)]
    found = [i for i in found if surface_of(head.columns[i]) == kind] or found
    if len(found) > 1:
        raise several_columns(head.names, "height", found, head.source, head.syntax)
    if not found:
        raise InputError(
            f"{head.source}: found no column of heights among {listed(head.names)}. Name it with "
            f"{head.syntax.flag('height')}."
        )
    return found[0]


def _is_usual(column: Column) -> bool:
    # Without a word for height, EGM96 or NAVD88 may be the geoid's own height.
    if re.fullmatch(f"(?:hae|a?msl|m?asl|orthometric|ellipsoidal){_UNITS}", plain(column.name)):
        return True
    bare = plain(US_FEET.sub("", SURFACE.sub(" ", column.name)))
    by_cf = CF_SURFACE.fullmatch(column.standard_name) and column.standard_name[:4] != "sea_"
    return bool(by_cf) or re.fullmatch(_USUAL + _UNITS, bare) is not None


def datum_in(text: str) -> str | None:
    """The first height datum that a text names, as NAVD88."""
    found = _DATUM.search(text)
    return found[1] if found else None


def name_for(name: str, to: str) -> str:
    """A column's name, changed to state this kind of height."""
    if (found := SURFACE.search(name)) is None:
        stem, unit = re.split(r"(?=\s*[(\[{])|$", name, maxsplit=1)
        return f"{stem}_{to}{unit}"
    before, after = (
        name[: found.start()],
        re.sub(r"[ _]+$", "", SURFACE.sub("", name[found.end() :])),
    )
    word = to.capitalize() if found[0].istitle() else to
    if re.fullmatch(_UNITS, plain(before + after)):
        word = f"height_{to}"
    return before + "_" * before[-1:].isalpha() + word + "_" * after[:1].isalpha() + after
