import pytest


@pytest.fixture
def lazy(monkeypatch):
    """Even a small field is left in its file."""
    monkeypatch.setattr("sphpipe.formats.grids.read_grid.EAGER_BYTES", 0)
