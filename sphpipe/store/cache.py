"""The tiles that this process has read lately, within a bound on their size."""

from __future__ import annotations

import os
import sys
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.files.location import CONCURRENT_REQUESTS

_SHARE_OF_WORKER = 0.3
_SHARE_OF_MACHINE = 0.25
_MOST_OUTSIDE_A_WORKER = 4 << 30
T = TypeVar("T")


def cache_limit(worker_memory: int | None = None) -> int:
    """The cache's size in bytes, for a worker with this much memory or else for this process."""
    if text := os.environ.get("SPHPIPE_CACHE_MB"):
        if not text.isdecimal():
            raise InputError(f"SPHPIPE_CACHE_MB is {text!r}. Set it to a whole number.")
        return int(text) * 10**6
    if memory := worker_memory or own_worker_memory():
        return int(_SHARE_OF_WORKER * memory)
    return min(int(_SHARE_OF_MACHINE * machine_memory()), _MOST_OUTSIDE_A_WORKER)


def own_worker_memory() -> int | None:
    """The memory limit of the Dask worker that runs this task, if one does."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError, AttributeError):
            return distributed.get_worker().memory_manager.memory_limit
    return None


@cache
def machine_memory() -> int:
    """Bytes of memory of this machine, or of its container or batch job if that has fewer."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        import psutil

        memory = psutil.virtual_memory().total
    return min([memory, *cgroup_limits(Path("/"))])


def cgroup_limits(root: Path) -> Iterator[int]:
    """The memory limits, in bytes, of this process's cgroup and of those above it.

    Slurm limits a job, and runs its tasks in cgroups below that.
    """
    lines = ["0::/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines if line.count(":") >= 2):
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 2 has one tree, and version 1 has one for each controller.
        tree, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(path.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(OSError, ValueError):
                yield int((root / "sys/fs/cgroup" / tree / folder / name).read_text())


class ChunkCache(Generic[T]):
    """A cache that reads in the background, each chunk once however many threads want it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Forget all chunks, and start a new pool of threads."""
        self._lock = threading.RLock()
        self._entries: OrderedDict[Hashable, tuple[Future[T], int]] = OrderedDict()
        self._size = 0
        self._forgotten: deque[str] = deque()
        self._pool = ThreadPoolExecutor(CONCURRENT_REQUESTS, "sphpipe-read")
        self.reads = 0

    def __contains__(self, key: Hashable) -> bool:
        return key in self._entries

    def request(self, key: Hashable, size: int, limit: int, read: Callable[[], T]) -> Future[T]:
        """A future of the chunk, from the cache or else from `read`.

        The least recently used chunks are dropped until the sizes add up to at most `limit`.
        """
        with self._lock:
            future = self._entries[key][0] if key in self._entries else None
            if future and not (future.done() and future.exception()):
                self._entries.move_to_end(key)
                return future
            self._drop(key)
            future = self._pool.submit(read)
            self.reads += 1
            self._keep(key, future, size, limit)
            return future

    def get(self, key: Hashable) -> T | None:
        """A chunk that was `put`, if it is still here."""
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0].result()

    def put(self, key: Hashable, chunk: T, size: int, limit: int) -> None:
        """Keep a chunk that is at hand."""
        future: Future[T] = Future()
        future.set_result(chunk)
        with self._lock:
            self._drop(key)
            self._keep(key, future, size, limit)

    def forget(self, token: str) -> None:
        """Have the chunks dropped whose keys begin with this token, before the next is kept.

        The garbage collector calls this, at any moment, so it must not take the lock.
        """
        self._forgotten.append(token)

    def _keep(self, key: Hashable, future: Future[T], size: int, limit: int) -> None:
        if tokens := {self._forgotten.popleft() for _ in range(len(self._forgotten))}:
            for old in [x for x in self._entries if isinstance(x, tuple) and x[0] in tokens]:
                self._drop(old)
        self._entries[key] = future, size
        self._size += size
        while self._size > limit:
            self._drop(next(iter(self._entries)))

    def _drop(self, key: Hashable) -> None:
        if entry := self._entries.pop(key, None):
            self._size -= entry[1]


TILE_CACHE: ChunkCache[FloatArray] = ChunkCache()
# With threads of its own, since those that read tiles wait for it.
CHECKSUM_CACHE: ChunkCache[NDArray[np.uint32]] = ChunkCache()
if hasattr(os, "register_at_fork"):
    # A forked child has none of the pool's threads.
    os.register_at_fork(after_in_child=TILE_CACHE.reset)
    os.register_at_fork(after_in_child=CHECKSUM_CACHE.reset)
