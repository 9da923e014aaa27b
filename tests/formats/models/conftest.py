import pytest

from sphpipe import read_model


@pytest.fixture
def read(tmp_path):
    """Read a model from text or bytes, through a file whose name tells nothing."""

    def read(content, **options):
        path = tmp_path / "model.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(path, **options)

    return read
