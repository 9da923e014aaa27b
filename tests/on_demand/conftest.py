import logging

import pytest


@pytest.fixture
def computed(caplog):
    """The number of bands of tiles that were computed since the last call."""
    caplog.set_level(logging.DEBUG, "sphpipe")

    def computed():
        count = sum(message.startswith("Computed") for message in caplog.messages)
        caplog.clear()
        return count

    return computed
