"""How many threads a piece of work may use, and the pool that it uses."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from sphpipe.errors import InputError

T = TypeVar("T")
MOST_THREADS = 256
_ASKED: ContextVar[int | None] = ContextVar("threads", default=None)


def cores() -> int:
    """The processors that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_pool() -> bool:
    """Whether this is a thread or process that something else has started."""
    processes = sys.modules.get("multiprocessing")
    return threading.current_thread() is not threading.main_thread() or (
        processes is not None and processes.parent_process() is not None
    )


def usable_threads() -> int:
    """As many as were asked for; else all cores, unless this is a task of a pool such as Dask's."""
    return _ASKED.get() or (1 if in_pool() else min(cores(), MOST_THREADS))


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    if count is not None and not (isinstance(count, Integral) and 0 < count <= MOST_THREADS):
        raise InputError(f"threads={count!r} is not possible. Give 1 to {MOST_THREADS}.")
    token = _ASKED.set(count or _ASKED.get())
    try:
        yield
    finally:
        _ASKED.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, as a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_THREADS, "sphpipe-sum")


def map_on_threads(function: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """Like `map`, on the usable threads, this one among them. None runs on after an error."""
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
