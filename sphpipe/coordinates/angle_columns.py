"""Finds the columns of minutes, seconds and hemisphere that belong to a latitude or longitude."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from sphpipe.coordinates.angle_units import SEXAGESIMAL, AngleFormat, Sense, angle_unit, rank
from sphpipe.coordinates.angles import AngleReader, hemisphere_of, lettered_digits
from sphpipe.coordinates.cells import TableHead
from sphpipe.coordinates.columns import Kind, plain, words
from sphpipe.coordinates.names import ANGLES, NOUNS
from sphpipe.coordinates.numbers import sample_numbers
from sphpipe.errors import InputError

_STEMS = {"lat": "(?:gps)?(?:latitude|lat)", "lon": "(?:gps)?(?:longitude|long|lon|lng)"}
_PARTS = ("(?:dec|decimal)?(?:m|mm|mn|mins?|minutes?)", "(?:dec|decimal)?(?:s|ss|secs?|seconds?)")
_BOTH_WAYS = {"lat": "ns|nors|sn|northsouth", "lon": "ew|eorw|we|eastwest"}
_HEMISPHERE = "hemispheres?|hemis?|hem|quadrant"
_SIDE = f"{_HEMISPHERE}|h|dir|direction|ref|cardinal|card|sign|ind|indicator"
_NOTES = {
    "west": r"west(?:ward)?(?:[ -]longitudes?)?(?: is| are|[ ]?=)?[ -]+positive"
    r"|positive[ =:-]+(?:to(?:wards?)? )?(?:the )?west(?!\W+(?:is )?neg)|degrees[ _]west",
    "south": r"south(?:ward)?(?:[ -]latitudes?)?(?: is| are|[ ]?=)?[ -]+positive"
    r"|positive[ =:-]+(?:to(?:wards?)? )?(?:the )?south(?!\W+(?:is )?neg)|degrees[ _]south",
    "radians": r"\b(?:lat|lon|coordinates|angles|positions)[^\n\r;]{0,40}\bradians\b",
}


def find_angles(
    head: TableHead, indices: dict[str, int], stated: AngleFormat
) -> dict[str, AngleReader]:
    """The readers of latitude and longitude, whose own columns are known."""
    readers = {}
    for role, other in zip(ANGLES, reversed(ANGLES), strict=True):
        index, beside = indices[role], head.names[indices[other]]
        head.check_kind(index, role, "degrees")
        unit = angle_unit(head.columns[index], role, beside, stated, head.source, head.syntax)
        readers[role] = AngleReader(role, index, unit, syntax=head.syntax)
    _check_notes(head, readers, stated)
    for role, parts in _parts(head, readers, stated).items():
        unit = replace(readers[role].unit, unit="degrees")
        readers[role] = replace(readers[role], parts=parts, unit=unit)
    if stated.senses is None:
        for role, index in _hemispheres(head, readers).items():
            readers[role] = replace(readers[role], hemisphere=index)
    if stated.unit is None and (packed := _packed(head, readers)):
        for role, reader in readers.items():
            readers[role] = replace(reader, unit=replace(reader.unit, unit=packed))
    return readers


def _check_notes(head: TableHead, readers: dict[str, AngleReader], stated: AngleFormat) -> None:
    """Raise if a title or comment says something of the angles that the header does not."""
    lat, lon = (reader.unit for reader in readers.values())
    unsaid = {
        "west": stated.senses is None and lon.sense is Sense.SIGNED,
        "south": stated.senses is None and lat.sense is Sense.SIGNED,
        "radians": stated.unit is None and lat.unit == "degrees",
    }
    for word, pattern in _NOTES.items():
        if unsaid[word] and (found := re.search(pattern, head.notes, re.IGNORECASE)):
            usual = "degrees" if word == "radians" else "signed"
            options = [head.syntax.option("angle_format", each) for each in (word, usual)]
            raise InputError(
                f"{head.source}: the text above the rows says {found[0]!r}. If that holds for the "
                f"coordinates, pass {options[0]}; if not, {options[1]}."
            )


def _parts(
    head: TableHead, readers: dict[str, AngleReader], stated: AngleFormat
) -> dict[str, tuple[int, ...]]:
    """The columns of minutes and seconds, for each angle that has any."""
    own = {reader.index for reader in readers.values()}
    following = {
        role: list(takewhile(lambda i: i < len(head.names) and i not in own, (k + 1, k + 2)))
        for role, k in ((role, reader.index) for role, reader in readers.items())
    }
    if stated.parts is not None:
        if any(len(each) < stated.parts for each in following.values()):
            raise InputError(
                f"{head.source}: there are no columns for minutes or seconds after each angle. "
                f"Leave out {head.syntax.flag('angle_format')}."
            )
        return {role: tuple(x[: stated.parts]) for role, x in following.items() if stated.parts}
    found = {role: _named_parts(head, reader) for role, reader in readers.items()}
    # A bare "min" may be a minute of time, unless each angle has its own.
    bare = {role: _bare_parts(head, each) for role, each in following.items()}
    if all(bare.values()):
        found = {role: found[role] or bare[role] for role in found}
    found = {
        role: parts
        for role, parts in found.items()
        if parts
        and readers[role].unit.unit in ("degrees", SEXAGESIMAL)
        and _are_whole(head.sample(readers[role].index))
    }
    return found or _unnamed_parts(head, readers, following)


def _named_parts(head: TableHead, reader: AngleReader) -> tuple[int, ...]:
    """Columns such as lat_min and lat_sec beside lat_deg."""
    names, role = [plain(name) for name in head.names], reader.role
    stem = re.escape(re.sub("(?:degrees?|deg|dd|d)$", "", names[reader.index]))
    stems = f"(?:{stem}|{_STEMS[role]})" if rank(head.names[reader.index], role) else stem
    others = [name for i, name in enumerate(names) if i != reader.index]
    # Beside a maximum, it is a minimum; and beside other degrees, the minutes are theirs.
    if any(re.fullmatch(f"{stems}(?:max|degrees?|deg|d)", name) for name in others):
        return ()
    parts: list[int] = []
    for part in _PARTS:
        matches = [i for i, name in enumerate(names) if re.fullmatch(stems + part, name)]
        if len(matches) != 1 or matches[0] == reader.index:
            break
        parts += matches
    return tuple(parts)


def _bare_parts(head: TableHead, following: list[int]) -> tuple[int, ...]:
    parts = []
    for index, part, mark in zip(following, _PARTS, ("'′", '"″'), strict=False):
        # pandas tells a second "min" from the first as "min.1".
        name = re.sub(r"[._]\d$", "", head.names[index])
        if not (re.fullmatch(part, plain(name)) or name in mark):
            break
        parts.append(index)
    return tuple(parts)


def _unnamed_parts(
    head: TableHead, readers: dict[str, AngleReader], following: dict[str, list[int]]
) -> dict[str, tuple[int, ...]]:
    """The columns of minutes and seconds in a table without a header.

    Whole degrees and numbers up to 60 count as one angle if a hemisphere letter follows.
    """
    found = {}
    for role, reader in readers.items():
        parts = []
        for index in following[role]:
            unnamed = head.columns[index].is_unnamed
            numbers = sample_numbers(head.sample(index)) if unnamed else np.empty(0)
            if not (len(numbers) and ((numbers >= 0) & (numbers <= 60)).all()):
                break
            parts.append(index)
        if not parts or not _are_whole(head.sample(reader.index)):
            return {}
        found[role] = tuple(parts)
    if all(_holds_letters(head, parts[-1] + 1, role) for role, parts in found.items()):
        return found
    word = "minutes" if min(map(len, found.values())) == 1 else "seconds"
    options = [head.syntax.option("angle_format", each) for each in (word, "degrees")]
    raise InputError(
        f"{head.source}: the angles are whole degrees, and the columns after them could be their "
        f"{word}. If they are, pass {options[0]}; if not, {options[1]}."
    )


def _hemispheres(head: TableHead, readers: dict[str, AngleReader]) -> dict[str, int]:
    """The column of letters, for each angle that has one."""
    found = {}
    for role, reader in readers.items():
        own = re.escape(re.sub("(?:degrees?|deg|dd|d)$", "", plain(head.names[reader.index])))
        ways = f"(?:{_BOTH_WAYS[role]})"
        usual = f"(?:{own}|{_STEMS[role]})(?:{_SIDE}|{ways})|{ways}(?:{_SIDE})?"
        usual += f"|(?:{_HEMISPHERE})(?:{_STEMS[role]}|{ways})?"
        matches = [i for i, name in enumerate(head.names) if re.fullmatch(usual, plain(name))]
        # In a GNSS solution, ns is the number of satellites.
        if matches := [i for i in matches if _holds_letters(head, i, role, every=False)]:
            found[role] = min(matches, key=lambda i: (abs(i - reader.index), i < reader.index))
    after = {role: max((x.index, *x.parts)) + 1 for role, x in readers.items()}
    last = max(after.values())
    places = [
        after,
        {role: reader.index - 1 for role, reader in readers.items()},
        dict(zip(sorted(after, key=after.__getitem__), (last, last + 1), strict=True)),
    ]
    own_columns = {i for x in readers.values() for i in (x.index, *x.parts)}
    for place in (place | found for place in places):
        if not own_columns & set(place.values()) and all(
            _holds_letters(head, index, role) for role, index in place.items() if role not in found
        ):
            return place
    for role, index in after.items():
        if role not in found and index not in own_columns:
            _check_lone_letters(head, readers[role], index)
    return found


def _check_lone_letters(head: TableHead, reader: AngleReader, index: int) -> None:
    """Stop if one angle alone is followed by letters that would change it: they may be winds."""
    role = reader.role
    if not _holds_letters(head, index, role) or {"wind", "heading"} & set(words(head.names[index])):
        return
    turned = any(hemisphere_of(word, role) < 0 for word in head.sample(index))
    if turned and not (sample_numbers(head.sample(reader.index)) < 0).any():
        raise InputError(
            f"{head.source}: column {head.names[index]!r} may be the hemisphere of the "
            f"{NOUNS[role]}. If it is, name it {_BOTH_WAYS[role][:2]!r}; if not, pass "
            f"{head.syntax.option('angle_format', 'signed')}."
        )


def _holds_letters(head: TableHead, index: int, role: str, every: bool = True) -> bool:
    if not 0 <= index < len(head.columns) or head.columns[index].kind is not Kind.TEXT:
        return False
    # O is east in German, and west in French and Spanish, so the reader will refuse it.
    known = [abs(hemisphere_of(x, role)) == 1 or x == "O" for x in set(head.sample(index))]
    return any(known) and (all(known) or not every)


def _packed(head: TableHead, readers: dict[str, AngleReader]) -> str | None:
    """Detect angles packed as NMEA's 4812.492 N or aviation's 481229N, and return their unit."""
    for role, reader in readers.items():
        if reader.parts or reader.unit.unit not in ("degrees", SEXAGESIMAL):
            return None
        if head.columns[reader.index].kind is not Kind.TEXT:
            continue
        cells = [lettered_digits(text) for text in head.sample(reader.index)[:50]]
        if reader.hemisphere is not None or all(letter for letter, _ in cells):
            counts = {digits - (role == "lon") for _, digits in cells}
            if len(counts) == 1 and (unit := {4: "ddmm", 6: "ddmmss"}.get(counts.pop())):
                return unit
    return None


def _are_whole(sample: list[str]) -> bool:
    digits = [re.sub(r"(?i)^[nsew]|[nsew]$", "", text) for text in sample]
    return bool((sample_numbers(digits) % 1 == 0).all())
