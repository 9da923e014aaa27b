"""The names in a line of a text table, and whether a comment or title really is its header."""

import re
from typing import NamedTuple

from sphpipe.coordinates.numbers import is_number
from sphpipe.formats.tables.records import WHITESPACE

_LABEL = rb"(?i:(?:(?:data|the)[ _])?(?:col(?:umn)?s?|fields|format|order|variables|header|names))"
# Other programs' marks of a comment, which begin a header but never a row.
_MARK = rb"(?:#+|%+|!+|//+|;+|\*+|>+)"
_PROSE = (
    rb"(?i)the|of|and|are|is|in|with|contains|coordinates|positions|points|stations|list|file"
    rb"|wgs-?84|geographic|geodetic|decimal|columns|fields|.*[:=]"
)


class Header(NamedTuple):
    """One way to read a line as names. After a label such as "Columns:", some may be left out."""

    names: list[bytes]
    labelled: bool = False


def headers(fields: list[bytes], separator: bytes) -> list[Header]:
    """The ways to read a line as names, first without any comment mark or label."""
    names = [unquoted(field.strip()) for field in fields]
    if separator != WHITESPACE:
        first = names[0].lstrip(b"#").strip() if is_comment(fields) else names[0]
        label = re.match(rb"%s\s*[:=]\s*" % _LABEL, first)
        first = first[label.end() :] if label else first
        other = [Header([first, *names[1:]], bool(label))] if first and first != names[0] else []
        return [*other, Header(names)]
    own = _with_units(names)
    bare = own[1:] if re.fullmatch(_MARK, own[0]) else [own[0].lstrip(b"#"), *own[1:]]
    ends = [i for i, name in enumerate(bare) if name.endswith((b":", b"="))]
    if ends:
        label = re.search(rb"%s\W*$" % _LABEL, b" ".join(bare[: ends[0] + 1]))
        return [Header(bare[ends[0] + 1 :], bool(label))]
    return [Header(bare), Header(own)] if len(bare) == len(own) else [Header(bare)]


def names_columns(
    header: Header, columns: list[int], rows: list[list[bytes]], separator: bytes
) -> bool:
    """Whether a line is really the header: its names line up with the cells up to `columns`.

    Where spaces separate, each word of a sentence would count as a column, and move the rest.
    """
    if separator != WHITESPACE or not rows:
        return True
    for index, name in enumerate(header.names[: max(columns)]):
        cells = [row[index] for row in rows if index < len(row)]
        measured = any(is_number(cell) and re.search(rb"[.,]", cell) for cell in cells)
        if index not in columns and measured and (re.fullmatch(_PROSE, name) or is_number(name)):
            return False
    return True


def is_comment(fields: list[bytes]) -> bool:
    return fields[0].lstrip().startswith(b"#")


def decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        # Only to find columns by. Such a name is never written out.
        return name.decode("cp1252", errors="replace")


def unquoted(field: bytes) -> bytes:
    quoted = len(field) > 1 and field.startswith(b'"') and field.endswith(b'"')
    return field[1:-1].replace(b'""', b'"') if quoted else field


def _with_units(words: list[bytes]) -> list[bytes]:
    """The words of a line, with each unit in brackets joined to the name before it."""
    names: list[bytes] = []
    for word in words:
        unclosed = bool(names) and re.search(rb"[(\[][^)\]]*$", names[-1])
        if names and not re.fullmatch(_MARK, names[-1]) and (unclosed or word[:1] in (b"(", b"[")):
            names[-1] += b" " + word
        else:
            names.append(word)
    return names
