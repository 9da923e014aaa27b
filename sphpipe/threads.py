"""How many threads a piece of work may use, and the pool that it uses."""

from __future__ import annotations

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from threading import Event
from typing import Any, TypeVar

from sphpipe.errors import InputError

T = TypeVar("T")
MOST_THREADS = 256
_ASKED: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The number of processors that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_pool() -> bool:
    """Whether this runs in a worker thread or a child process, not in the main one."""
    processes = sys.modules.get("multiprocessing")
    return threading.current_thread() is not threading.main_thread() or (
        processes is not None and processes.parent_process() is not None
    )


def usable_threads() -> int:
    """The count set by `using_threads`; else 1 in a pool such as Dask's, or else all cores."""
    return _ASKED.get() or (1 if in_pool() else min(cores(), MOST_THREADS))


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Set `usable_threads` within a block. None leaves it as it is."""
    if count is not None and not (isinstance(count, Integral) and 0 < count <= MOST_THREADS):
        raise InputError(f"threads={count!r} is not possible. Give 1 to {MOST_THREADS}.")
    token = _ASKED.set(count or _ASKED.get())
    try:
        yield
    finally:
        _ASKED.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """This process's thread pool. A forked child has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_THREADS, "sphpipe-sum")


def map_on_threads(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Like `map`, on `usable_threads` threads, this one included. An error stops further calls."""
    calls = list(zip(*arguments, strict=True))
    if len(calls) == 1:
        # A call that is alone may use the threads itself.
        return [function(*calls[0])]
    results: list[Any] = [None] * len(calls)
    waiting = list(reversed(range(len(calls))))

    def work() -> None:
        try:
            with using_threads(1):
                while taken := _take(waiting):
                    results[taken[0]] = function(*calls[taken[0]])
        finally:
            waiting.clear()

    others = [_pool(os.getpid()).submit(work) for _ in range(min(usable_threads(), len(calls)) - 1)]
    try:
        work()
    finally:
        wait(others)
    for other in others:
        other.result()
    return results


def _take(waiting: list[int]) -> list[int]:
    try:
        return [waiting.pop()]
    except IndexError:
        return []


def map_in_order(
    function: Callable[[Any], T], items: Iterable[Any], threads: int, stopped: Event | None = None
) -> Generator[T, None, None]:
    """Like `map`, in threads, with at most one item more than there are threads under way.

    If it ends early, it sets ``stopped`` and waits for the calls that have begun.
    """
    pool = ThreadPoolExecutor(threads)
    window: deque[Future[T]] = deque()
    try:
        for item in items:
            window.append(pool.submit(function, item))
            if len(window) > threads:
                yield window.popleft().result()
        while window:
            yield window.popleft().result()
    except BaseException:
        if stopped:
            stopped.set()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
