import pytest

from tests.files.conftest import s3, server, web  # noqa: F401
from tests.heights.samples import write_global_geoid, write_regional_geoid


@pytest.fixture(scope="session")
def geoid(tmp_path_factory):
    """A global grid of `smooth_geoid`, named as one of EGM96 is."""
    return write_global_geoid(tmp_path_factory.mktemp("geoid") / "egm96_5deg.gtx")


@pytest.fixture(scope="session")
def regional(tmp_path_factory):
    return write_regional_geoid(tmp_path_factory.mktemp("geoid") / "valley.gtx")


@pytest.fixture
def convert(run, geoid, tmp_path):
    """Run `sphpipe heights` on one file. The result's `path` is the output, whole or absent."""

    def convert(source, *flags, to="ellipsoidal", geoid=geoid, ending=None, fails=False):
        path = tmp_path / f"{source.stem}_{to}{ending or source.suffix}"
        result = run("heights", geoid, source, "-o", path, "--to", to, *flags)
        assert result.code == int(fails), result.err
        assert path.exists() != fails
        assert not list(tmp_path.glob(".*.part"))
        result.path = path
        return result

    return convert
