import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real models and grids."""
    folder = os.environ.get("SPHPIPE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPHPIPE_TEST_DATA to the folder of real models and grids")
    return Path(folder).absolute()
