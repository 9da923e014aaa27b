"""Showing the library's log while a command runs."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def log_on_terminal(wanted: bool) -> Iterator[None]:
    """Print what the library logs, on standard error."""
    log, handler = logging.getLogger("sphpipe"), logging.StreamHandler(sys.stderr)
    level = log.level
    if wanted:
        log.addHandler(handler)
        log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
