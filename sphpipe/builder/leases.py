"""Permission for a build's jobs to compute and to write, within one process."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from sphpipe.store.cache import machine_memory, own_worker_memory

# The rest is for the source, and keeps a Dask worker below the level at which it pauses.
_SHARE_FOR_JOBS = 0.4


class Stopped(Exception):
    """The run that a job belongs to has ended."""


def memory_for_jobs() -> int:
    """Bytes that all jobs of this process may take together."""
    return int(_SHARE_FOR_JOBS * (own_worker_memory() or machine_memory()))


class JobLeases:
    """Leases on memory, and on writing, that are revoked when a build stops.

    Dask cannot interrupt a running task, so each one asks here before it writes.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._taken = 0
        self._writers: Counter[str] = Counter()
        self._stopped: set[str] = set()

    @contextmanager
    def computing(self, run: str, size: int) -> Iterator[None]:
        """Hold `size` bytes of the jobs' memory, waiting for them unless no other job holds any."""
        room = max(memory_for_jobs() - size, 0)
        with self._changed:
            self._changed.wait_for(lambda: self._taken <= room or run in self._stopped)
            if run in self._stopped:
                raise Stopped
            self._taken += size
        try:
            yield
        finally:
            with self._changed:
                self._taken -= size
                self._changed.notify_all()

    @contextmanager
    def writing(self, run: str) -> Iterator[None]:
        """Hold a lease for one write. Raises `Stopped` if the run has been stopped."""
        with self._changed:
            if run in self._stopped:
                raise Stopped
            self._writers[run] += 1
        try:
            yield
        finally:
            with self._changed:
                self._writers -= Counter([run])
                self._changed.notify_all()

    def stop(self, run: str) -> None:
        """Revoke a run's leases in this process, and wait for the writes that have begun."""
        with self._changed:
            self._stopped.add(run)
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._writers[run])


LEASES = JobLeases()
