"""Writing Parquet: as one file, or as the parts of a dataset that appears whole."""

from __future__ import annotations

import hashlib
import json
import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, groupby
from typing import Any, BinaryIO

import pyarrow as pa

from sphpipe.errors import AccessError, InputError, MissingError
from sphpipe.files.location import CONCURRENT_REQUESTS, Location
from sphpipe.files.output import written

PART_ROWS = 1_000_000

_CLEARINGS = 3
# Not Parquet, and first in order, so that any reader fails while it is there.
UNFINISHED = "0-unfinished.parquet"
# Readers pass over names that begin with an underscore or a dot.
SIGNATURE = "_SPHPIPE"
DRAFT = "_draft-"
_LEASE, _RECEIPT = "lease-", "receipt-"
_NOTICE = b"sphpipe has not finished writing this dataset.\n"
_OURS = re.compile(rf"(.*/)?(part-\d+\.parquet|\..*)|{DRAFT}.*")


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


def write_parts(
    parts: Parts,
    schema: pa.Schema,
    tables: Iterator[pa.Table],
    start: int = 0,
    note: Callable[[], Any] = lambda: None,
) -> None:
    """Write the tables as parts of about `PART_ROWS` rows, numbered from `start`.

    A dataset gets one part even without tables. `note` is called after each part, for its receipt.
    """
    for number, first in enumerate(chain([] if start else [next(tables, None)], tables), start):
        with parts.create("", number) as file:
            write_parquet(file, schema, [] if first is None else _one_part(chain([first], tables)))
        parts.record("", number, note())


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
            "Let it end, or run the same command again."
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
    """A picklable writer of one run's Parquet parts, valid while the file ``lease`` exists.

    The folder ``state`` holds the lease and, if the job ``resumes``, a receipt for each part.
    """

    root: Location
    state: Location
    lease: Location
    suffix: str
    resumes: bool

    @classmethod
    def leased(cls, root: Location, state: Location, suffix: str, resumes: bool) -> Parts:
        """The writer of a new run, whose lease is yet to be taken."""
        return cls(root, state, state.child(f"{_LEASE}{uuid.uuid4().hex[:8]}"), suffix, resumes)

    def create(self, folder: str, number: int) -> AbstractContextManager[BinaryIO]:
        """Open part `number` for an atomic write. `folder` is empty, or ends with a slash."""
        return self._written(self._part(folder, number))

    def record(self, folder: str, number: int, note: Any) -> None:
        """Write the receipt of a finished part, with a `note` in JSON for a run that resumes."""
        if self.resumes:
            receipt = [folder, number, self._part(folder, number).size(), note]
            with self._written(self.state.child(f"{_RECEIPT}{number}")) as file:
                file.write(json.dumps(receipt).encode())

    def finished(self) -> dict[int, Any]:
        """The notes of the parts that are recorded and still whole, by their numbers."""

        def read(key: str) -> tuple[int, Any] | None:
            with suppress(MissingError, ValueError):
                folder, number, size, note = json.loads(self.state.child(key).read())
                return (number, note) if self._part(folder, number).size() == size else None
            return None

        with ThreadPoolExecutor(CONCURRENT_REQUESTS) as pool:
            return dict(filter(None, pool.map(read, self._keys(_RECEIPT))))

    def take_lease(self) -> None:
        """Become the only writer: the workers of an earlier run may still be alive."""
        self.state.child(SIGNATURE).write()
        for key in self._keys(_LEASE):
            self.state.child(key).remove()
        self.lease.write()

    def check_lease(self) -> None:
        """Refuse to go on if the run has ended, or another has taken over."""
        if not self.lease.exists():
            raise AccessError(
                f"{self.lease} is gone or cannot be seen from here. "
                "Write to a place that every worker can reach and no other run uses."
            )

    def release(self, error: BaseException) -> bool:
        """Give up the lease after an `error`. Returns whether another run can use the parts."""
        self.lease.remove()
        if not self.resumes:
            return False
        is_taken_over = bool(self._keys(_LEASE))
        return is_taken_over or (not isinstance(error, InputError) and bool(self._keys(_RECEIPT)))

    def _keys(self, start: str) -> list[str]:
        return [key for key in self.state.keys() if key.startswith(start) and "/" not in key]  # noqa: SIM118

    def _part(self, folder: str, number: int) -> Location:
        return self.root.child(f"{folder}part-{number:08d}.parquet{self.suffix}")

    @contextmanager
    def _written(self, target: Location) -> Iterator[BinaryIO]:
        self.check_lease()
        with written(target) as file:
            yield file
            # A remote worker can outlive a failed run, and must leave no part behind.
            self.check_lease()


def check_replaceable(folder: Location) -> None:
    """Refuse a folder that holds anything but a dataset written by `create_dataset`."""
    keys = folder.keys()
    others = [key for key in keys if key not in (SIGNATURE, UNFINISHED)]
    if len(others) == len(keys) or not all(map(_OURS.fullmatch, others)):
        raise InputError(
            f"{folder} holds files that sphpipe eval did not write, so it is never replaced. "
            "Choose another output."
        )


def is_unfinished(folder: Location) -> bool:
    """Whether a run has begun to write a dataset there, and has not ended."""
    return folder.child(UNFINISHED).exists()


def create_dataset(
    folder: Location, job: str | None = None, overwrite: bool = True
) -> AbstractContextManager[Parts]:
    """Start or resume a dataset, and yield its `Parts`.

    If the block fails, the folder is left as it was. But if `job` identifies the work and the input
    is not at fault, the finished parts stay for the next run of the same job.
    """
    folder.check_writable()
    mark = hashlib.sha256(job.encode()).hexdigest()[:24] if job else uuid.uuid4().hex[:8]
    keys, new = folder.keys(), f"{DRAFT}new-{mark}"
    if not keys or (UNFINISHED in keys and f"{new}/{SIGNATURE}" in keys):
        return _creating(Parts.leased(folder, folder.child(new), "", bool(job)))
    if not overwrite:
        problem = "exists"
        if UNFINISHED in keys:
            problem = "is unfinished, and its source, points or options are not known to be these"
        raise InputError(f"{folder} {problem}. Pass --overwrite to replace it.")
    staging = folder.child(f"{DRAFT}{mark}")
    return _replacing(folder, Parts.leased(staging, staging, ".draft", bool(job)))


@contextmanager
def _creating(parts: Parts) -> Iterator[Parts]:
    folder = parts.root
    existed, marker = folder.exists(), folder.child(UNFINISHED)
    try:
        marker.write(_NOTICE)
        folder.child(SIGNATURE).write()
        parts.take_lease()
        yield parts
        parts.check_lease()
    except BaseException as error:
        # First the lease, so that no part arrives; last the marker, so that none is trusted.
        if not parts.release(error):
            # A worker may be dropping its draft just now, which must not hide why the run failed.
            for _ in range(_CLEARINGS):
                with suppress(OSError):
                    _clear(folder, {UNFINISHED})
                    (marker if existed else folder).remove()
                    break
        raise
    parts.lease.remove()
    marker.remove()
    for name in filter(lambda name: name.startswith(DRAFT), _names(folder)):
        folder.child(name).remove()


@contextmanager
def _replacing(folder: Location, parts: Parts) -> Iterator[Parts]:
    """Replace a dataset. The old parts stay readable until all the new ones are written."""
    staging, marker = parts.root, folder.child(UNFINISHED)
    try:
        parts.take_lease()
        yield parts
        parts.check_lease()
        marker.write(_NOTICE)
        folder.child(SIGNATURE).write()
        _clear(folder, {UNFINISHED, SIGNATURE, staging.name})
        for key in staging.keys():  # noqa: SIM118
            # A killed run may have left half a part in a hidden folder.
            if key.endswith(parts.suffix) and "/." not in f"/{key}":
                staging.child(key).copy_to(folder.child(key.removesuffix(parts.suffix)))
        marker.remove()
    except BaseException as error:
        if not parts.release(error):
            staging.remove()
        raise
    parts.lease.remove()
    staging.remove()


def _clear(folder: Location, kept: set[str]) -> None:
    for name in _names(folder) - kept:
        folder.child(name).remove()


def _names(folder: Location) -> set[str]:
    return {key.partition("/")[0] for key in folder.keys()}  # noqa: SIM118
