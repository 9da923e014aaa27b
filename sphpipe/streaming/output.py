"""Where a table goes and in which form, and the one function that writes it."""

import gzip
import sys
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain
from typing import Any, BinaryIO, cast

from sphpipe.errors import AccessError, InputError, SphpipeError
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.csv_output import byte_order_mark, csv_encoder
from sphpipe.formats.tables.dataset import (
    check_distinct,
    check_replaceable,
    create_dataset,
    is_unfinished,
    write_parquet,
    write_parts,
)
from sphpipe.formats.tables.edit import ArrowEncoder, Change, Edit
from sphpipe.formats.tables.flat import FeatureEncoder
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.typed import origins, warn_of_gaps

# One reader and one writer cannot keep more blocks than this busy, and each takes memory.
MAX_BLOCKS_AT_ONCE = 32
Encoded = Callable[[Callable[[Change], Any]], Generator[Any, None, None]]
"""Yields a function's result for each changed block, in order. It may call that in any thread."""


class Form(Enum):
    """The file format of the result."""

    CSV = auto()
    GZIPPED_CSV = auto()
    PARQUET = auto()
    DATASET = auto()
    WORKBOOK = auto()
    GEOPARQUET = auto()
    GEOPACKAGE = auto()
    GEOJSON = auto()


_TEXT = (".csv", ".tsv", ".txt", ".xyz", ".pos", ".ict")
_ENDINGS = {
    Form.DATASET: ("/",),
    Form.CSV: _TEXT,
    Form.GZIPPED_CSV: tuple(f"{ending}.gz" for ending in _TEXT),
    Form.WORKBOOK: (".xlsx", ".xlsm"),
    Form.GEOPARQUET: (".geoparquet",),
    Form.GEOPACKAGE: (".gpkg",),
    Form.GEOJSON: (".geojson", ".json"),
    Form.PARQUET: (".parquet", ".parq", ".pq"),
}
WRITTEN = tuple(chain.from_iterable(_ENDINGS.values()))
TABLE_ENDINGS = ".csv, .csv.gz, .parquet, .xlsx, .gpkg or .geojson"
_NOT_WRITTEN = (
    *(".gz", ".bz2", ".xz", ".zst", ".zip"),
    *(".xls", ".xlsb", ".ods", ".nc", ".zarr"),
)


@dataclass(frozen=True)
class Target:
    """A file or folder that may be written. Without `overwrite`, a dataset may only be resumed."""

    location: Location
    form: Form
    overwrite: bool = True


def choose_target(
    output: str | None,
    from_dataset: bool,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> Target | None:
    """The target that ``-o`` names, or None for standard output."""
    if output in (None, "-", "/dev/stdout"):
        return None
    assert output is not None
    location = locate(output, storage_options)
    location.check_writable()
    form = form_of(output, from_dataset)
    if location.is_folder():
        if form is not Form.DATASET:
            raise InputError(
                f"{location} is a folder. Name a file, or end the name in / for a Parquet dataset."
            )
        taken = bool(location.keys())
        if taken:
            check_replaceable(location)
            # Whether it is this job's is known only once the source is read.
            taken = not is_unfinished(location)
    else:
        if form is Form.DATASET and location.exists():
            raise InputError(f"{location} is a file, and a dataset needs a folder. Choose another.")
        # An empty file has nothing to lose, and devices and pipes count as such.
        taken = location.exists() and location.size() > 0
    if taken and not overwrite:
        raise InputError(f"{location} exists. Pass --overwrite to replace it.")
    return Target(location, form, overwrite)


def form_of(output: str, from_dataset: bool = False) -> Form:
    """The form that a name's ending stands for. Without a known one it is text, or a dataset."""
    name = output.lower()
    found = next((form for form, endings in _ENDINGS.items() if name.endswith(endings)), None)
    if found is None and name.endswith(_NOT_WRITTEN):
        raise InputError(f"{locate(output)}: cannot write this format. End it in {TABLE_ENDINGS}.")
    return Form.DATASET if from_dataset and found in (None, Form.PARQUET) else found or Form.CSV


def write_table(target: Target | None, table: PointTable, edit: Edit, encoded: Encoded) -> None:
    """Write the edited table to `target`, whole or not at all; for None, to standard output."""
    if target is None or target.form in (Form.CSV, Form.GZIPPED_CSV):
        text, mark = csv_encoder(table, edit), byte_order_mark(table) if target else b""
        with _text_file(target) as file, closing(encoded(text.encode)) as blocks:
            # The header waits for the first block, so that a small bad table prints nothing.
            file.writelines([mark, text.header(), *next(blocks, [])])
            file.writelines(chain.from_iterable(blocks))
    elif target.form in (Form.WORKBOOK, Form.GEOPACKAGE, Form.GEOJSON):
        with closing(encoded(lambda change: change)) as changes:
            _document_writer(target.form)(target.location, table, edit, changes)
    else:
        encoder = parquet_encoder(target, table, edit)
        with closing(encoded(encoder.encode)) as tables:
            if target.form is Form.DATASET:
                with create_dataset(target.location, None, target.overwrite) as parts:
                    write_parts(parts, encoder.schema, tables)
            else:
                with written(target.location) as file:
                    write_parquet(file, encoder.schema, tables)


def parquet_encoder(target: Target, table: PointTable, edit: Edit) -> ArrowEncoder | FeatureEncoder:
    """GeoParquet gains a column of points, unless the table has geometries."""
    if target.form is Form.GEOPARQUET and not Geometry.of(table.schema, "The input"):
        return FeatureEncoder.of(table, edit, target.location)
    warn_of_gaps(table)
    encoder = ArrowEncoder.of(table.schema, edit)
    if origins(table):
        check_distinct(encoder.schema.names, target.location)
    return encoder


def _document_writer(form: Form) -> Callable[[Location, PointTable, Edit, Iterator[Change]], None]:
    # Imported late, so that a run on CSV or Parquet does without them.
    from sphpipe.formats.tables.geojson_output import write_geojson
    from sphpipe.formats.tables.geopackage_output import write_geopackage
    from sphpipe.formats.tables.workbook_output import write_workbook

    return {Form.WORKBOOK: write_workbook, Form.GEOJSON: write_geojson}.get(form, write_geopackage)


@contextmanager
def _text_file(target: Target | None) -> Iterator[BinaryIO]:
    if target and target.form is Form.GZIPPED_CSV:
        # Digits gain little from a higher level. Without name and time, runs give equal bytes.
        with written(target.location) as file, gzip.GzipFile("", "wb", 1, file, 0) as packed:
            yield cast(BinaryIO, packed)
    else:
        with written(target.location) if target else _standard_output() as file:
            yield file


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except (SphpipeError, BrokenPipeError):
        raise
    except OSError as error:
        raise AccessError(f"Cannot write to standard output: {error.strerror or error}.") from None
