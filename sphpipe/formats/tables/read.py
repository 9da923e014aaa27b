"""Opening a table of points, in the format that its content shows."""

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.formats.tables.columns import Wanted
from sphpipe.formats.tables.encoding import TextFile
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.text import TextTable


def open_table(location: Location, wanted: Wanted, encoding: str | None = None) -> PointTable:
    """Find a table's format and its coordinate columns, and read no rows yet."""
    if location.is_folder():
        return ParquetTable.open(location, wanted)
    with location.open() as file:
        if not file.seekable():
            raise InputError(f"{location} is a pipe. Save the points to a file, and name that.")
        head = file.read(4096)
    # A CSV header could begin with the same letters, but not with a control code after them.
    if head.startswith(b"PAR1") and min(head[4:64], default=0) < ord("\t"):
        return ParquetTable.open(location, wanted)
    return TextTable.open(TextFile.detect(location, head, encoding), wanted)
