"""Tests wait for events, never for a time."""

import time

PATIENCE = 600
"""Seconds after which a wait is given up, so that a broken test fails and does not hang."""


def wait_until(condition):
    """Ask again and again, where there is no event to wait on."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.01)
