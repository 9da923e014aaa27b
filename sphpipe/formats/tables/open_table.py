"""Opening a table of points, in the format that its content shows."""

from __future__ import annotations

import io
import re
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, BinaryIO, NoReturn

from sphpipe.coordinates.names import Choices
from sphpipe.errors import AccessError, InputError
from sphpipe.files.location import Location
from sphpipe.formats.archive import unpacked
from sphpipe.formats.scratch import on_disk
from sphpipe.formats.tables.chain import Chain
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.encoding import TextFile
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.table import PointTable

# Enough for the header, and for the blocks that the planner samples.
REPLAY_BYTES = 256 << 20

_NETCDF = (b"\x89HDF\r\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_ZIP = b"PK\x03\x04"
# The second is the container of .xls files, and of workbooks with a password.
_WORKBOOK = (_ZIP, b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")
_SQLITE = b"SQLite format 3\0"
_GPX = re.compile(rb"(?s)[^<\w]*(?:<[?!][^<]*)*<(?:\w+:)?gpx[\s>]")
_JSON = re.compile(rb'(\xef\xbb\xbf)?[\s\x1e]*\{\s*"[^"]*"\s*:')


class Pipe(Location):
    """A `Location` for a one-way stream. Its beginning is kept on disk, to be read again."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream, self._name = stream, name
        self._start = tempfile.TemporaryFile()  # noqa: SIM115
        self._kept = self._taken = 0
        weakref.finalize(self, self._start.close)

    def __str__(self) -> str:
        return self._name

    @property
    def name(self) -> str:
        return self._name

    def exists(self) -> bool:
        return True

    def is_folder(self) -> bool:
        return False

    def keys(self) -> list[str]:
        return []

    def read(self) -> bytes:
        return self.open().read()

    def open(self) -> BinaryIO:
        return io.BufferedReader(_Replay(self))

    def read_at(self, offset: int, size: int) -> bytes:
        """Up to ``size`` bytes, from the kept beginning or from where the stream stands."""
        try:
            self._start.seek(min(offset, self._kept))
            if offset < self._kept:
                return self._start.read(size)
            if offset != self._taken:
                raise InputError(
                    f"{self} would have to be read twice. If it has dates, pass --date-format; "
                    "otherwise save the points to a file, and name that."
                )
            data = self._stream.read(size)
            self._taken += len(data)
            if offset < REPLAY_BYTES:
                self._kept += self._start.write(data)
            return data
        except OSError as error:
            raise AccessError(f"{self}: cannot read it: {error.strerror or error}.") from None

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise AccessError(f"{self} is a pipe. Save the points to a file, and name that.")

    child = size = create = copy_to = remove = _refuse


class _Replay(io.RawIOBase):
    def __init__(self, pipe: Pipe) -> None:
        self._pipe, self._offset = pipe, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            self._pipe.size()
        self._offset = offset + (self._offset if whence == io.SEEK_CUR else 0)
        return self._offset

    def readinto(self, buffer: Any) -> int:
        data = self._pipe.read_at(self._offset, len(buffer))
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)


def open_tables(
    files: Mapping[str, Location],
    name: str,
    angles: Choices,
    encoding: str | None = None,
    sheet: str | None = None,
) -> PointTable:
    """One table from files with the same columns, keyed by their paths below a common folder."""
    from sphpipe.formats.tables.typed import in_common_types

    tables = {str(file): open_table(file, angles, encoding, sheet) for file in files.values()}
    chain = Chain(in_common_types(tables, angles))
    if not isinstance(chain.first, ParquetTable):
        return chain
    # As one dataset, so that workers can read the pieces, and folders give their columns.
    sources = {
        piece.source: (f"{key}/" if files[key].is_folder() else key[: key.rfind("/") + 1])
        + piece.folder
        for key, table in zip(files, chain.tables.values(), strict=True)
        if isinstance(table, ParquetTable)
        for piece in table.pieces
    }
    return ParquetTable.of_files(list(sources.items()), name, angles)


def open_table(
    location: Location, angles: Choices, encoding: str | None = None, sheet: str | None = None
) -> PointTable:
    """Find a table's format and the columns of its `angles`. Call ``including`` to read it."""
    folder = location.is_folder()
    if folder:
        _check_no_sheet(location, sheet)
    # A web server has no folders, so there the name must tell.
    if folder or location.name.lower().endswith(".zarr"):
        if any(location.child(key).exists() for key in ("zarr.json", ".zgroup")):
            from sphpipe.formats.tables.netcdf_points import open_zarr

            return open_zarr(location, angles)
        if folder:
            return ParquetTable.open(location, angles)
    file = location.open()
    if file.seekable():
        file.close()
    else:
        # Closing it would end the program that writes to it.
        location = Pipe(file, str(location))
    if isinstance(location, Pipe) and _head(location).startswith(_ZIP):
        location = on_disk(location)
    content = unpacked(location)
    head, direct = _head(content), content is location and not isinstance(location, Pipe)
    # Here and below, a reader is imported only for those who need it.
    if head.startswith(_WORKBOOK):
        from sphpipe.formats.tables.workbook import open_workbook

        return open_workbook(content, angles, sheet)
    if head.startswith(_SQLITE):
        from sphpipe.formats.tables.geopackage import open_geopackage

        return open_geopackage(content, angles, sheet)
    _check_no_sheet(location, sheet)
    if _JSON.match(head) and _is_json(content):
        from sphpipe.formats.tables.geojson import open_geojson

        return open_geojson(content, angles, encoding)
    # A CSV header could begin with the same letters, but not with a control code after them.
    if head.startswith(b"PAR1") and min(head[4:64], default=0) < ord("\t"):
        # Parquet is read out of order, and each step back in a stream would start it over.
        return ParquetTable.open(content if direct else on_disk(content), angles)
    if head.startswith(_NETCDF):
        from sphpipe.formats.tables.netcdf_points import open_netcdf

        is_hdf5 = head.startswith(_NETCDF[0])
        return open_netcdf(content if direct else on_disk(content), angles, is_hdf5)
    if _GPX.match(head.replace(b"\0", b"")):
        from sphpipe.formats.tables.gpx import open_gpx

        return open_gpx(content, angles)
    return TextTable.open(replace(TextFile.detect(content, head, encoding), sized=direct), angles)


def _check_no_sheet(location: Location, sheet: str | None) -> None:
    if sheet is not None:
        raise InputError(f"{location} is neither a workbook nor a GeoPackage. Leave out --sheet.")


def _is_json(location: Location) -> bool:
    """Whether JSON goes on after the first line, which could be the title of a CSV file."""
    with location.open() as file:
        first, _, rest = file.read(1 << 16).strip().partition(b"\n")
    closed = first.count(b"{") == first.count(b"}")
    return not closed or not rest or _JSON.match(rest) is not None or b'"Feature' in first


def _head(location: Location) -> bytes:
    with location.open() as file:
        return file.read(4096)
