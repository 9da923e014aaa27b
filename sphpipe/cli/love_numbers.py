"""The file that ``--love-numbers`` names."""

import re

from sphpipe.errors import InputError
from sphpipe.files.location import Location

_MOST_BYTES = 1 << 24
_FORM = "Write one line for each degree from 0: the degree and its load Love number k, or k alone."


def read_love_numbers(location: Location) -> list[float]:
    """k by degree. Comments after # and a line of column names are skipped."""
    with location.open() as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{location} is too large for a table of Love numbers. {_FORM}")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = enumerate(content.decode(encoding, "replace").splitlines(), 1)
    split = ((number, re.findall(r"[^\s,;]+", line.partition("#")[0])) for number, line in lines)
    rows = [(number, words) for number, words in split if words]
    if rows and all(word.strip("\"'")[:1].isalpha() for word in rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError(f"{location} holds no numbers. {_FORM}")
    numbers = []
    for degree, (number, words) in enumerate(rows):
        try:
            *stated, k = (float(word.lower().replace("d", "e")) for word in words)
        except ValueError:
            raise InputError(f"{location}, line {number}: not numbers. {_FORM}") from None
        if len(words) != len(rows[0][1]) or stated not in ([], [degree]):
            raise InputError(f"{location}, line {number}: expected k of degree {degree}. {_FORM}")
        numbers.append(k)
    return numbers
