"""Executors, which evaluate blocks on this machine's threads or on a Dask cluster."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from threading import Event
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from sphpipe.arrays import FloatArray
from sphpipe.errors import SphpipeError
from sphpipe.formats.tables.table import Coordinates
from sphpipe.streaming.steps import FieldValues, PartTask, Tally, ValuesOf
from sphpipe.threads import cores

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
R = TypeVar("R")

# One reader and one writer cannot keep more blocks than this busy, and each takes memory.
MAX_BLOCKS_AT_ONCE = 32
_SECONDS_BETWEEN_CHECKS = 0.25


class Executor(Protocol):
    """A way to get values for blocks that this process reads, or to have whole parts written."""

    @property
    def stopped(self) -> Event:
        """Once this is set, `values` gives up as soon as it can."""

    @property
    def width(self) -> int:
        """How many calls of `values` can usefully run at once."""

    def values(self, coordinates: Coordinates) -> FloatArray:
        """The values of a block, of shape (value column, point). Threads may share it."""

    def run_parts(self, tasks: Sequence[PartTask]) -> Generator[Tally, None, None]:
        """Run every task. Closing the generator gives up those that remain."""


@dataclass(frozen=True)
class ThreadExecutor:
    """Evaluates on a thread for each core, as the sum, NumPy and Arrow all release the GIL."""

    values_of: ValuesOf
    stopped: Event = field(default_factory=Event)

    @property
    def width(self) -> int:
        return cores()

    def values(self, coordinates: Coordinates) -> FloatArray:
        if self.stopped.is_set():
            raise CancelledError
        return self.values_of(coordinates)

    def run_parts(self, tasks: Sequence[PartTask]) -> Generator[Tally, None, None]:
        return map_in_order(lambda task: task.run(self.values), tasks, self.width, self.stopped)


@dataclass(frozen=True)
class ClusterExecutor:
    """Each block or piece is summed on one worker, which reads the tiles that it needs."""

    values_of: Any
    client: Client
    stopped: Event = field(default_factory=Event)

    @classmethod
    def of(cls, values_of: FieldValues, client: Client) -> ClusterExecutor:
        """A store is named in each task. A source, and the tiles made from it, stay on a worker."""
        if not values_of.evaluator.on_demand:
            return cls(values_of, client)
        client.wait_for_workers(1)
        return cls(client.scatter(values_of, broadcast=True, hash=False), client)

    def __post_init__(self) -> None:
        # A block's coordinates travel with its task on purpose: they are used once.
        warnings.filterwarnings("ignore", "Sending large graph")

    @property
    def width(self) -> int:
        return tasks_at_once(self.client)

    def values(self, coordinates: Coordinates) -> FloatArray:
        future = self._submit(partial(_at, coordinates))
        # Ctrl-C may end the workers too, and then no result ever comes.
        while not self.stopped.is_set():
            with suppress(TimeoutError):
                future.exception(timeout=_SECONDS_BETWEEN_CHECKS)
            if future.done():
                return outcome(future)
        raise CancelledError

    def run_parts(self, tasks: Sequence[PartTask]) -> Generator[Tally, None, None]:
        from distributed import as_completed

        waiting, running = iter(tasks), as_completed(loop=self.client.loop)
        try:
            while True:
                # The width is asked anew, as a cluster may grow.
                for task in islice(waiting, max(0, self.width - running.count())):
                    running.add(self._submit(task.run))
                if running.is_empty():
                    return
                for future in running.next_batch():
                    yield outcome(future)
        finally:
            # Dask cancels a task once nothing refers to its future.
            running.clear()

    def _submit(self, function: Callable[[ValuesOf], Any]) -> Any:
        return self.client.submit(_Call(function), self.values_of, pure=False)


def tasks_at_once(client: Client) -> int:
    """Twice the workers' threads, so that each has its next task at hand."""
    return 2 * max(1, sum(client.nthreads().values()))


def _at(coordinates: Coordinates, values_of: ValuesOf) -> FloatArray:
    return values_of(coordinates)


@dataclass(frozen=True, eq=False)
class _Call:
    """A call whose points Dask does not look into, and whose user errors it does not log."""

    function: Callable[[ValuesOf], Any]
    __name__ = "sphpipe-eval"

    def __call__(self, values_of: ValuesOf) -> Any:
        try:
            return self.function(values_of)
        except SphpipeError as error:
            return error


@contextmanager
def explained_deaths() -> Iterator[None]:
    """Turn Dask's `KilledWorker` into an error that advises more memory."""
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise SphpipeError(
            "Workers died again and again on the same rows. Give each worker more memory."
        ) from None


def outcome(future: Any) -> Any:
    """A task's result. Raises a user's error, which a task returns to keep it out of Dask's log."""
    with explained_deaths():
        result = future.result()
    if isinstance(result, SphpipeError):
        raise result
    return result


def map_in_order(
    function: Callable[[T], R], items: Iterable[T], threads: int, stopped: Event
) -> Generator[R, None, None]:
    """Like `map`, in threads, with at most one item more than there are threads under way.

    If it ends early, it sets ``stopped`` and waits for the calls that have begun.
    """
    pool = ThreadPoolExecutor(threads)
    window: deque[Future[R]] = deque()
    try:
        for item in items:
            window.append(pool.submit(function, item))
            if len(window) > threads:
                yield window.popleft().result()
        while window:
            yield window.popleft().result()
    except BaseException:
        stopped.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
