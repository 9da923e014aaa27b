"""The header of RTKLIB's ``.pos`` files, in which one name may head two or three fields."""

import re
from dataclasses import replace

from sphpipe.coordinates.columns import Column
from sphpipe.coordinates.names import Choices
from sphpipe.coordinates.stated import Stated
from sphpipe.errors import warn
from sphpipe.formats.tables.dialect import Dialect, dialect_below

_HEADER = re.compile(
    rb"(?m)^% +(GPST|UTC|JST) *([,;\t ]) *((?:latitude|x-ecef)\([^\r\n]*?)[ \t]*\r?$"
)
_SYSTEM = re.compile(rb"(lat/lon/height=(\w+)/)(ellipsoidal|geodetic)")
# RTKLIB calls the height above the geoid geodetic.
_WORDS = {"ellipsoidal": b"ellipsoidal", "orthometric": b"geodetic"}


def rtklib_dialect(head: bytes, wanted: Choices, source: str) -> Dialect | None:
    """The dialect with a name for each field, and the heights' surface; None for other text."""
    if not head.startswith(b"%") or not (line := _HEADER.search(head)):
        return None
    clock, separator = line[1].decode().replace("JST", "UTC+9"), line[2]
    first = head[line.end() :].lstrip()[:40]
    if not re.match(rb"\d+/", first):
        names = [f"gps_week ({clock})", "tow"]
    else:
        names = [f"date ({clock})", f"time ({clock})"] if separator == b" " else [f"time ({clock})"]
    # The header's own words, for a writer that must find one of them in the line.
    header = [b""] * len(names)
    for word in map(bytes.strip, line[3].split(separator.strip(b" ") or None)):
        name = word.decode(errors="replace")
        stem = name.removesuffix("(d'\")")
        parts = [name] if stem == name else [stem, f"{stem}_min", f"{stem}_sec"]
        names, header = names + parts, header + [word, b"", b""][: len(parts)]
    spelled = separator.join(name.encode() for name in names)
    dialect = dialect_below(head, line.end(3), spelled, wanted, source)
    system = _SYSTEM.search(dialect.preamble)
    if system and system[2] != b"WGS84":
        warn(
            f"{source} states the datum {system[2].decode()}. Its points are taken to be in "
            "WGS 84, unless --crs gives their system, as EPSG:4301."
        )
    surface = next((x for x, word in _WORDS.items() if system and system[3] == word), None)
    columns = [Column("", stated=Stated(surface if "height" in x else None)) for x in names]
    if names[1] == "tow":
        columns[0] = Column("", units="weeks since 1980-01-06")
    return replace(dialect, header=tuple(header), described=tuple(columns))


def restated(preamble: bytes, surface: str) -> bytes:
    """The lines above the rows, with another surface in RTKLIB's statement of it."""
    return _SYSTEM.sub(rb"\1" + _WORDS[surface], preamble)
