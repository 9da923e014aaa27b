"""A table's column of heights: which it is, what its name states, and its name afterwards."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.columns import Column, listed, plain
from sphpipe.coordinates.height_units import metres_per_unit
from sphpipe.coordinates.names import several_columns
from sphpipe.coordinates.stated import Unit
from sphpipe.errors import InputError

CF_ATTRS = {
    "ellipsoidal": {
        "standard_name": "height_above_reference_ellipsoid",
        "long_name": "height above the ellipsoid",
    },
    "orthometric": {"standard_name": "altitude", "long_name": "height above the geoid"},
}
_CF_KINDS = {attrs["standard_name"]: kind for kind, attrs in CF_ATTRS.items()}
_CF_KINDS |= dict.fromkeys(("surface_altitude", "height_above_mean_sea_level"), "orthometric")

_STEMS = ("height", "hgt", "altitude", "alt", "elevation", "elev")
_ABOVE = r"above[\W_]*(?:the[\W_]*)?"
_WORDS = {
    "ellipsoidal": r"ellipsoid(?:al)?|ellips?|ell|geodetic|hae|wgs[\W_]?84|grs[\W_]?80",
    "orthometric": rf"orthometric|orthom?|a?msl|m?asl|(?:mean[\W_]*)?sea[\W_]*level|{_ABOVE}geoid"
    r"|(?:navd|ngvd|cgvd|egm)[\W_]?\d*|nhn|nap|odn|ahd",
}
# A word of its own, or one that is run together with the word for height, as in hMSL.
_BEFORE = "|".join(["(?<![a-z])", "(?<=^h)", *(f"(?<={stem})" for stem in _STEMS)])
_KIND = re.compile(
    f"(?i)(?:{_BEFORE})(?:{_ABOVE})?(?:"
    + "|".join(f"(?P<{kind}>{words})" for kind, words in _WORDS.items())
    + f")(?=[^a-z]|$|{'|'.join(_STEMS)})"
)
_US_FEET = re.compile(
    r"(?i)(?<![a-z])(?:us[\W_]*(?:survey[\W_]*)?f(?:ee|oo)?t|f(?:ee|oo)?t[\W_]*us)"
)
_UNITS = "(?:in)?(?:[kcm]?m|met(?:er|re)s?|ft|feet)?"
_USUAL = f"(?:{'|'.join(_STEMS)}|ht|h|z)"


def find_heights(head: TableHead, taken: Collection[int], to: str) -> int:
    """The column with a usual name for heights. Of several, one that states the other kind wins."""
    found = [i for i, column in enumerate(head.columns) if i not in taken and _is_usual(column)]
    found = [i for i in found if stated_kind(head.columns[i]) not in (None, to)] or found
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
    bare = plain(_US_FEET.sub("", _KIND.sub(" ", column.name)))
    return column.standard_name in _CF_KINDS or re.fullmatch(_USUAL + _UNITS, bare) is not None


def stated_kind(column: Column) -> str | None:
    """The kind of height that a column's name or attributes state."""
    if kind := _named_kind(column.name) or _CF_KINDS.get(column.standard_name):
        return kind
    return _named_kind(f"{column.long_name} {column.units}")


def _named_kind(text: str) -> str | None:
    kinds = {found.lastgroup for found in _KIND.finditer(text)}
    # Heights in "WGS84 EGM96" are above that geoid.
    return "orthometric" if "orthometric" in kinds else next(iter(kinds), None)


def stated_unit(column: Column, source: str) -> Unit | None:
    """The unit that a column's name or attributes state. Depths and unknown units raise."""
    if _US_FEET.search(f"{column.name} {column.units}"):
        return Unit.named("us-ft", source)
    bare = replace(column, name=_KIND.sub(" ", column.name), units=_KIND.sub(" ", column.units))
    metres = metres_per_unit(bare, source)
    return None if metres is None else Unit.of("kilometre", float(metres))


def name_for(name: str, to: str) -> str:
    """A column's name, changed to state this kind of height."""
    if (found := _KIND.search(name)) is None:
        stem, unit = re.split(r"(?=\s*[(\[{])|$", name, maxsplit=1)
        return f"{stem}_{to}{unit}"
    before, after = name[: found.start()], re.sub(r"[ _]+$", "", _KIND.sub("", name[found.end() :]))
    word = to.capitalize() if found[0].istitle() else to
    if re.fullmatch(_UNITS, plain(before + after)):
        word = f"height_{to}"
    return before + "_" * before[-1:].isalpha() + word + "_" * after[:1].isalpha() + after
