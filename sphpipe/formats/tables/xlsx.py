"""The XML inside an .xlsx file, as far as it takes to find its cells and leave the rest alone."""

import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree
from zipfile import ZipFile

WORKBOOK = "xl/workbook.xml"
MAX_ROWS, MAX_COLUMNS = 1_048_576, 16_384
# Any element may carry a namespace's prefix. In each, group 2 holds the attributes.
ROW = re.compile(rb"<((?:\w+:)?)row((?:\s[^>]*?)?)(?:/>|>(.*?)</\1row\s*>)", re.DOTALL)
CELL = re.compile(rb"<((?:\w+:)?)c((?:\s[^>]*?)?)(?:/>|>(.*?)</\1c\s*>)", re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_CHUNK_BYTES = 1 << 22


def attribute(attributes: bytes, name: bytes) -> bytes | None:
    """The value of one of an element's attributes."""
    found = re.search(rb"\s" + name + rb"""\s*=\s*["']([^"']*)""", attributes)
    return found[1] if found else None


def escaped(text: str) -> str:
    """Text as a cell holds it. A spreadsheet would read ``_x0041_`` as the letter A."""
    return re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text)


def letters(column: int) -> str:
    """A column's letters, such as ``AB``, from its index counted from 0."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def column_of(reference: bytes) -> int:
    """The column, counted from 0, of a cell such as ``AB12``."""
    name = reference.upper().replace(b"$", b"").rstrip(b"0123456789")
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(name[::-1])) - 1


def related(package: ZipFile, part: str) -> dict[str, str]:
    """The parts that a part refers to, by the ids of the references."""
    folder, name = posixpath.split(part)
    if (listing := f"{folder}/_rels/{name}.rels") not in package.namelist():
        return {}
    targets = {x.attrib["Id"]: x.attrib["Target"] for x in ElementTree.XML(package.read(listing))}
    return {
        key: posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
        for key, target in targets.items()
    }


def sheet_part(package: ZipFile, name: str) -> str:
    """The path of a sheet within the package."""
    sheets = ElementTree.XML(package.read(WORKBOOK)).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    key = next(value for key, value in sheet.items() if key.endswith("}id"))
    return related(package, WORKBOOK)[key]


def pieces(package: ZipFile, part: str) -> Iterator[tuple[int, re.Match[bytes]] | bytes]:
    """A sheet's XML in order: each row with its number from 1, and the text around the rows."""
    number, rest = 0, b""
    with package.open(part) as file:
        while chunk := file.read(_CHUNK_BYTES):
            text, end = rest + chunk, 0
            for row in ROW.finditer(text):
                if row.start() > end:
                    yield text[end : row.start()]
                number, end = int(float(attribute(row[2], b"r") or number + 1)), row.end()
                yield number, row
            rest = text[end:]
    yield rest


def cells_of(row: re.Match[bytes]) -> Iterator[tuple[int, re.Match[bytes]]]:
    """A row's cells, each with its column from 0."""
    column = -1
    for cell in CELL.finditer(row[3] or b""):
        reference = attribute(cell[2], b"r")
        column = column_of(reference) if reference else column + 1
        yield column, cell


@dataclass
class SheetScan:
    """A sheet's uncomputed formulas and merged ranges. Rows count from 1, and columns from 0."""

    # The formulas that no spreadsheet has computed, as their columns in each row.
    uncomputed: dict[int, list[int]] = field(default_factory=dict)
    # For each column, the last row with a formula or a merged range, which may look empty.
    corners: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, package: ZipFile, part: str) -> "SheetScan":
        scan = cls()
        # Programs that cannot compute store 0 for each formula, and ask for it to be done later.
        deferred = attribute(package.read(WORKBOOK), b"fullCalcOnLoad") in (b"1", b"true")
        for piece in pieces(package, part):
            if isinstance(piece, bytes):
                for name, row in re.findall(rb"mergeCell\s+ref=.\w+:([A-Z]+)(\d+)", piece):
                    scan._occupy(int(row), column_of(name))
            elif _FORMULA.search(piece[1][3] or b""):
                for column, cell in cells_of(piece[1]):
                    if _FORMULA.search(cell[3] or b""):
                        scan._occupy(piece[0], column)
                        if not _is_computed(cell, deferred):
                            scan.uncomputed.setdefault(piece[0], []).append(column)
        return scan

    def _occupy(self, row: int, column: int) -> None:
        self.corners[column] = max(row, self.corners.get(column, 0))


def _is_computed(cell: re.Match[bytes], deferred: bool) -> bool:
    value = re.search(rb"<(?:\w+:)?v(?:\s[^>]*)?/?>([^<]*)", cell[3])
    if value is None or not value[1].strip():
        return value is not None and attribute(cell[2], b"t") == b"str"
    return not (deferred and value[1] == b"0")
