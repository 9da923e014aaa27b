"""Running tasks that share one value: on this process's threads, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from threading import Event, Lock
from typing import Any, TypeVar

from sphpipe.errors import AccessError, SphpipeError
from sphpipe.threads import cores

R = TypeVar("R")
MORE_MEMORY = "Give each worker more memory."
_ATTEMPTS = 4
_SECONDS_BETWEEN_CHECKS = 0.25


class ClusterError(AccessError):
    """A cluster that has lost its scheduler, or keeps losing its workers."""


class Executor:
    """Calls each task with the value `shared`, in the thread that asks for it.

    Once `stopped` is set, it gives up as soon as it can.
    """

    def __init__(self, shared: Any) -> None:
        self.shared, self.stopped = shared, Event()

    @property
    def width(self) -> int:
        """How many tasks can usefully be under way at once."""
        return cores()

    def call(self, task: Callable[[Any], R]) -> R:
        """Run one task, and wait for its result. Several threads may do so at once."""
        if self.stopped.is_set():
            raise CancelledError
        return task(self.shared)


class ClusterExecutor(Executor):
    """Runs each task on a worker of a Dask `client`.

    `shared` is sent to the workers once, and to no more of them than there are `tasks`, if that
    number is given. The dashboard shows the tasks by `name`. `memory` is the advice if workers die.
    """

    def __init__(
        self,
        shared: Any,
        client: Any,
        name: str,
        tasks: int | None = None,
        memory: str = MORE_MEMORY,
    ) -> None:
        super().__init__(shared)
        self._client, self._name, self._tasks, self._memory = client, name, tasks, memory
        self._sending = Lock()
        self._sent: Any = None

    @property
    def width(self) -> int:
        # Twice the workers' threads, so that each has its next task at hand.
        return 2 * max(1, sum(self._client.nthreads().values()))

    def call(self, task: Callable[[Any], R]) -> R:
        (result,) = self.run([task])
        return result

    def run(self, tasks: Sequence[Callable[[Any], R]]) -> Generator[R, None, None]:
        """Yield the tasks' results as they come. Closing it gives up the tasks that remain."""
        from distributed.comm import CommClosedError

        left, lost = dict(enumerate(tasks)), None
        with explained_failures(self._memory):
            for _ in range(_ATTEMPTS):
                try:
                    lost = shared = self._on_workers(lost)
                    futures = {self._submit(task, shared): k for k, task in left.items()}
                    with closing(completed(self._client, [*futures], self.stopped)) as results:
                        for future, result in results:
                            del left[futures[future]]
                            yield result
                    return
                except (CancelledError, ConnectionError, TimeoutError, CommClosedError):
                    # Dask cannot recompute data that went down with its only holder.
                    if self.stopped.is_set() or self._client.status != "running":
                        raise
        raise ClusterError(f"The cluster keeps losing its workers. {self._memory}")

    def _on_workers(self, lost: Any) -> Any:
        """The future of the shared value, which is sent again if it was `lost`."""
        with self._sending:
            if self._sent is lost or self._sent is None:
                # Waits for a first worker, or makes an adaptive cluster start one.
                list(completed(self._client, [self._submit(bool, None)], self.stopped))
                # Dask runs a task where its data is, so each worker that can get one needs it.
                workers = list(self._client.nthreads())[: self._tasks]
                options = {"workers": workers, "broadcast": True, "hash": False}
                (self._sent,) = self._client.scatter([self.shared], **options)
            return self._sent

    def _submit(self, task: Callable[[Any], Any], shared: Any) -> Any:
        return self._client.submit(_Task(task, f"sphpipe-{self._name}"), shared, pure=False)


@dataclass(frozen=True, eq=False)
class _Task:
    """A call that Dask does not look into. It returns a user's error, which Dask would log."""

    function: Callable[[Any], Any]
    __name__: str

    def __call__(self, shared: Any) -> Any:
        try:
            return self.function(shared)
        except SphpipeError as error:
            return error


def completed(
    client: Any, futures: Sequence[Any], stopped: Event
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each future with its result, as they finish. If that ends early, cancel the rest."""
    finished: SimpleQueue[Any] = SimpleQueue()
    pending = len(futures)
    for future in futures:
        future.add_done_callback(finished.put)
    try:
        while pending:
            # Ctrl-C may end the workers too, and then no result ever comes.
            if stopped.is_set():
                raise CancelledError
            try:
                future = finished.get(timeout=_SECONDS_BETWEEN_CHECKS)
            except Empty:
                continue
            if isinstance(result := future.result(), SphpipeError):
                raise result
            pending -= 1
            yield future, result
    finally:
        # A cluster that is gone must not hide the error that says why.
        with suppress(Exception):
            if pending:
                client.cancel(futures)


@contextmanager
def explained_failures(memory: str = MORE_MEMORY) -> Iterator[None]:
    """Turn Dask's errors for dead workers and a lost scheduler into a `ClusterError`."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker:
        raise ClusterError(
            f"Workers keep dying, most likely for lack of memory. {memory}"
        ) from None
    except (CancelledError, CommClosedError):
        raise ClusterError("The scheduler is gone. Start the cluster again.") from None
