"""Writing Parquet: as one file, or as the parts of a dataset that appears whole."""

from __future__ import annotations

import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, groupby
from typing import BinaryIO

import pyarrow as pa

from sphpipe.errors import AccessError, InputError
from sphpipe.files.location import Location
from sphpipe.files.output import written

PART_ROWS = 1_000_000

# Not Parquet, and first in order, so that any reader fails while it is there.
_CLEARINGS = 3
UNFINISHED = "0-unfinished.parquet"
# Readers pass over names that begin with an underscore or a dot.
SIGNATURE = "_SPHPIPE"
_NOTICE = b"sphpipe has not finished writing this dataset.\n"
_OURS = re.compile(r"(.*/)?(part-\d+\.parquet|\..*)|_draft-.*")


def check_distinct(names: Sequence[str], target: Location, key: Callable[[str], str] = str) -> None:
    """Refuse column names that collide under ``key``, which is how the format compares them."""
    if twice := [name for name, count in Counter(map(key, names)).items() if count > 1]:
        raise InputError(
            f"{target}: this format cannot hold two columns named {twice[0]!r}. Rename one, "
            "the values with --name, or write CSV."
        )


def write_parquet(file: BinaryIO, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    """Write the tables as one file."""
    import pyarrow.parquet as pq

    # Measured numbers seldom repeat, and the search for repeats takes much of the writing time.
    repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
    with pq.ParquetWriter(file, schema, use_dictionary=repeating) as writer:
        for table in tables:
            if table.num_rows:
                writer.write_table(table)


def write_parts(parts: Parts, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    """Write the tables as parts of about `PART_ROWS` rows, and one part even if there are none."""
    for number, first in enumerate(chain([next(tables, None)], tables)):
        with parts.create("", number) as file:
            write_parquet(file, schema, [] if first is None else _one_part(chain([first], tables)))


def _one_part(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    rows = 0
    for table in tables:
        yield table
        rows += table.num_rows
        if rows >= PART_ROWS:
            return


def data_keys(folder: Location) -> list[str]:
    """The files of a dataset, in the order of its rows."""
    keys = folder.keys()
    if UNFINISHED in (key.rpartition("/")[2] for key in keys):
        raise InputError(
            f"{folder} is unfinished: the run that wrote it was stopped or is still going. "
            "Let it end, or run it again with --overwrite."
        )
    # A partition's name may begin with an underscore too.
    visible = [key for key in keys if not re.search(r"(^|/)(\.|_[^=/]*(/|$))", key)]
    if not visible:
        raise InputError(f"{folder} holds no Parquet files. Name a file or a Parquet dataset.")
    ordered = []
    for _, group in groupby(visible, lambda key: key.rpartition("/")[0]):
        names = list(group)
        # Dask counts without padding, so that part.10 follows part.9.
        if len({re.sub("[0-9]+", "0", name) for name in names}) == 1:
            names.sort(key=lambda name: [int(n) for n in re.findall("[0-9]+", name)])
        ordered += names
    return ordered


@dataclass(frozen=True)
class Parts:
    """A picklable writer of one run's Parquet parts, valid while the file ``lease`` exists."""

    root: Location
    lease: Location
    suffix: str

    @contextmanager
    def create(self, folder: str, number: int) -> Iterator[BinaryIO]:
        """Open part `number` for an atomic write. `folder` is empty, or ends with a slash."""
        self._check()
        with written(self.root.child(f"{folder}part-{number:08d}.parquet{self.suffix}")) as file:
            yield file
            # A remote worker can outlive a failed run, and must leave no part behind.
            self._check()

    def _check(self) -> None:
        if not self.lease.exists():
            raise AccessError(
                f"{self.lease} is gone or cannot be seen from here. "
                "Write to a place that every worker can reach and no other run uses."
            )


def check_replaceable(folder: Location) -> None:
    """Refuse a folder that holds anything but a dataset written by `create_dataset`."""
    keys = folder.keys()
    others = [key for key in keys if key not in (SIGNATURE, UNFINISHED)]
    if len(others) == len(keys) or not all(map(_OURS.fullmatch, others)):
        raise InputError(
            f"{folder} holds files that sphpipe eval did not write, so it is never replaced. "
            "Choose another output."
        )


def create_dataset(folder: Location) -> AbstractContextManager[Parts]:
    """Start a dataset, and yield its `Parts`. If the block fails, the folder is left as it was."""
    folder.check_writable()
    return _replacing(folder) if folder.keys() else _creating(folder)


@contextmanager
def _creating(folder: Location) -> Iterator[Parts]:
    existed, marker = folder.exists(), folder.child(UNFINISHED)
    lease = folder.child(_staging_name())
    try:
        marker.write(_NOTICE)
        folder.child(SIGNATURE).write()
        lease.write()
        yield Parts(folder, lease, "")
        lease.remove()
    except BaseException:
        # First the lease, so that no part arrives; last the marker, so that none is trusted.
        lease.remove()
        # A worker may be dropping its draft just now, which must not hide why the run failed.
        for _ in range(_CLEARINGS):
            with suppress(OSError):
                _clear(folder, {UNFINISHED})
                (marker if existed else folder).remove()
                break
        raise
    marker.remove()


@contextmanager
def _replacing(folder: Location) -> Iterator[Parts]:
    """Replace a dataset. The old parts stay readable until all the new ones are written."""
    name, suffix = _staging_name(), ".draft"
    staging, marker = folder.child(name), folder.child(UNFINISHED)
    try:
        staging.child(SIGNATURE).write()
        yield Parts(staging, staging.child(SIGNATURE), suffix)
        marker.write(_NOTICE)
        folder.child(SIGNATURE).write()
        _clear(folder, {UNFINISHED, SIGNATURE, name})
        for key in staging.keys():  # noqa: SIM118
            if key.endswith(suffix):
                staging.child(key).copy_to(folder.child(key.removesuffix(suffix)))
        marker.remove()
    finally:
        staging.child(SIGNATURE).remove()
        staging.remove()


def _staging_name() -> str:
    return f"_draft-{uuid.uuid4().hex[:8]}"


def _clear(folder: Location, kept: set[str]) -> None:
    for name in {key.partition("/")[0] for key in folder.keys()} - kept:  # noqa: SIM118
        folder.child(name).remove()
