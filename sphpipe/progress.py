"""A progress bar for long work, in a notebook or on a terminal."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar, copy_context
from html import escape

from sphpipe.threads import in_pool

# Seconds that a call may take unseen.
DELAY = 1.0
_TAKEN: ContextVar[bool] = ContextVar("progress", default=False)
# Draws the share that is done, or None while that is unknown.
Draw = Callable[[float | None], None]


def is_watched() -> bool:
    """Whether to draw a bar: output goes to a notebook or terminal, and no other bar is shown."""
    if _TAKEN.get() or not (_in_notebook() or _on_terminal()):
        return False
    return not _in_task()


@contextmanager
def delayed_progress(label: str, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a progress bar if the block runs long, and remove it at the end.

    Yields a function to call with each finished fraction of the work.
    """
    if not (wanted and is_watched()):
        yield lambda share: None
        return
    bar = _notebook_bar if _in_notebook() else _terminal_bar
    lock, shown = threading.Lock(), ExitStack()
    draw: Draw | None = None
    done = 0.0

    def show() -> None:
        nonlocal draw
        with lock:
            draw = shown.enter_context(bar(label))
            draw(done or None)

    def advance(share: float) -> None:
        nonlocal done
        with lock:
            before, done = done, min(done + share, 1.0)
            # Each drawing is a message to the browser.
            if draw and int(100 * done) > int(100 * before):
                draw(done)

    # The context tells a notebook's kernel which cell the bar belongs to.
    timer = threading.Timer(DELAY, copy_context().run, [show])
    timer.start()
    token = _TAKEN.set(True)
    try:
        yield advance
    finally:
        _TAKEN.reset(token)
        timer.cancel()
        timer.join()
        shown.close()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no standard error, or it is closed.
        return False


def _in_task() -> bool:
    if in_pool():
        return True
    from traceback import walk_stack

    # Dask's synchronous scheduler runs its tasks on the main thread.
    frames = walk_stack(sys._getframe())
    return any(frame.f_globals.get("__name__") == "dask.local" for frame, _ in frames)


@contextmanager
def _terminal_bar(label: str) -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done: bar.update(task, completed=done, total=None if done is None else 1)


@contextmanager
def _notebook_bar(label: str) -> Iterator[Draw]:
    """A progress bar in plain HTML, as Rich's needs ipywidgets in a notebook."""
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(done: float | None) -> None:
        value, percent = ("", "") if done is None else (f' value="{done:.2f}"', f"{done:.0%}")
        html = f"{escape(label)} <progress{value}></progress> {percent}"
        handle.update({"text/html": html, "text/plain": f"{label} {percent}"}, raw=True)

    try:
        yield draw
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)
