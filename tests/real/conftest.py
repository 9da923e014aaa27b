import signal

import pytest


@pytest.fixture(scope="package", autouse=True)
def tidy_on_sigterm():
    """Treat SIGTERM as Ctrl-C, since Python would otherwise end and leave the servers running."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    yield
    signal.signal(signal.SIGTERM, before)
