"""Stream a table through an executor into its target."""

import gzip
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, BinaryIO, TypeVar, cast

import pyarrow as pa

from sphpipe.arrays import FloatArray
from sphpipe.errors import AccessError, InputError, SphpipeError
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.csv import TextTable
from sphpipe.formats.tables.csv_output import byte_order_mark, csv_encoder
from sphpipe.formats.tables.dataset import Parts, create_dataset
from sphpipe.formats.tables.parquet import ParquetTable
from sphpipe.formats.tables.parquet_output import (
    ArrowEncoder,
    check_distinct,
    write_parquet,
    write_parts,
)
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.streaming.executors import MAX_BLOCKS_AT_ONCE, Executor, map_in_order
from sphpipe.streaming.output import Form, Target
from sphpipe.streaming.shuffling import Shuffling
from sphpipe.streaming.steps import PartTask, Tally, evaluate_rows

if TYPE_CHECKING:
    from sphpipe.formats.tables.typed import Results
from sphpipe.models.timing.bases import TimeBasis

T = TypeVar("T")
_DOCUMENTS = (Form.WORKBOOK, Form.GEOPARQUET, Form.GEOPACKAGE, Form.GEOJSON)


def check_names(table: PointTable, names: Sequence[str], source: str) -> None:
    """Refuse value columns that could be mistaken for the table's own."""
    for name in names:
        if not name.strip():
            raise InputError("--name is empty. Give the value column a name.")
        if name in table.names:
            raise InputError(
                f"{source} already has a column {name!r}. Name the values otherwise with --name."
            )


@dataclass(frozen=True)
class TableJob:
    """Writes one table with its values. `report` gets the tally of each finished block or part."""

    table: PointTable
    names: Sequence[str]
    executor: Executor
    report: Callable[[Tally], None]
    shuffling: Shuffling | None = None
    time_basis: TimeBasis | None = None

    def run(self, target: Target | None) -> None:
        """Write the result to `target`, whole or not at all; for None, to standard output."""
        if target and target.form in _DOCUMENTS:
            with self._encoded(lambda block, values: (block, values)) as results:
                _writer(target.form)(target.location, self.table, self.names, results)
            return
        if not isinstance(self.table, TextTable):
            self._check_conversion(target)
        if target is None:
            with _standard_output() as file:
                self._write_csv(file, b"")
        elif target.form is Form.CSV:
            with written(target.location) as file:
                self._write_csv(file, byte_order_mark(self.table))
        elif target.form is Form.GZIPPED_CSV:
            # Digits gain little from a higher level. Without name and time, runs give equal bytes.
            with written(target.location) as file, gzip.GzipFile("", "wb", 1, file, 0) as packed:
                self._write_csv(cast(BinaryIO, packed), byte_order_mark(self.table))
        elif target.form is Form.PARQUET:
            encoder = ArrowEncoder.of(self.table.schema, self.names)
            with written(target.location) as file, self._encoded(encoder.encode) as tables:
                write_parquet(file, encoder.schema, tables)
        else:
            with create_dataset(target.location) as parts:
                self._write_dataset(parts)

    def _check_conversion(self, target: Target | None) -> None:
        from sphpipe.formats.tables.typed import origins, warn_of_gaps

        warn_of_gaps(self.table)
        if target and target.form in (Form.PARQUET, Form.DATASET) and origins(self.table):
            check_distinct(self.table.schema.names, target.location)

    def _write_csv(self, file: BinaryIO, mark: bytes) -> None:
        encoder = csv_encoder(self.table, self.names)
        with self._encoded(encoder.encode) as texts:
            # The header waits for the first block, so that a small bad table prints nothing.
            first = next(texts, [])
            file.writelines([mark, encoder.header(), *first])
            del first
            for text in texts:
                file.writelines(text)

    def _write_dataset(self, parts: Parts) -> None:
        table = self.table
        if not isinstance(table, ParquetTable):
            encoder = ArrowEncoder.of(table.schema, self.names)
            with self._encoded(encoder.encode) as tables:
                write_parts(parts, encoder.schema, tables)
            return
        # Partition columns stay where they were, in the names of the folders.
        stored = [field for field in table.schema if field.name not in table.partition_names]
        encoder = ArrowEncoder.of(pa.schema(stored, table.schema.metadata), self.names)
        swap = self._swap()
        tasks = [
            PartTask(piece, i, parts, encoder, swap, self.time_basis)
            for i, piece in enumerate(table.pieces)
        ]
        with closing((self.shuffling or self.executor).run_parts(tasks)) as tallies:
            for tally in tallies:
                self.report(tally)

    @contextmanager
    def _encoded(self, encode: Callable[[Block, FloatArray], T]) -> Iterator[Iterator[T]]:
        """The blocks with their values, in order."""
        swap = self._swap()

        def work(load: Callable[[], Block]) -> tuple[T, Tally]:
            block = load()
            values, tally = evaluate_rows(block, self.executor.values, swap, self.time_basis)
            return encode(block, values), tally

        def reported(result: tuple[T, Tally]) -> T:
            self.report(result[1])
            return result[0]

        threads = min(self.executor.width, MAX_BLOCKS_AT_ONCE)
        if self.shuffling:
            valued = self.shuffling.values(self.table.blocks(), swap)
            results = map_in_order(
                lambda each: (encode(*each[:2]), each[2]), valued, threads, self.executor.stopped
            )
        else:
            results = map_in_order(work, self.table.blocks(), threads, self.executor.stopped)
        with closing(results):
            yield map(reported, results)

    def _swap(self) -> str:
        lat, lon = (self._option(self.table.columns[role]) for role in ("lat", "lon"))
        return f"--lat {lon} --lon {lat}"

    def _option(self, index: int) -> str:
        name = self.table.names[index]
        return str(index + 1) if name == f"column_{index + 1}" else shlex.quote(name)


def _writer(form: Form) -> Callable[[Location, PointTable, Sequence[str], "Results"], None]:
    """The function that writes one of the `_DOCUMENTS`, imported only when it is needed."""
    from sphpipe.formats.tables.geo_output import write_geojson, write_geopackage, write_geoparquet
    from sphpipe.formats.tables.workbook_output import write_workbook

    return {
        Form.WORKBOOK: write_workbook,
        Form.GEOPARQUET: write_geoparquet,
        Form.GEOPACKAGE: write_geopackage,
        Form.GEOJSON: write_geojson,
    }[form]


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    except (SphpipeError, BrokenPipeError):
        raise
    except OSError as error:
        raise AccessError(f"Cannot write to standard output: {error.strerror or error}.") from None
