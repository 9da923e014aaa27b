import gc
import os
import random
import uuid
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Test processes share the cores, and idle BLAS threads spin. NumPy is not imported yet.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark a twentieth of each slow sweep of the error bound as `sampled`, for `make test`.

    ``SPHPIPE_TEST_SEED`` draws other cases.
    """
    sweeps = defaultdict(list)
    for item in items:
        if item.get_closest_marker("slow") and item.path.stem.endswith("promise"):
            sweeps[item.nodeid.partition("[")[0]].append(item)
    seed = os.environ.get("SPHPIPE_TEST_SEED", "0")
    for name, cases in sweeps.items():
        for item in random.Random(seed + name).sample(cases, 1 + len(cases) // 20):
            item.add_marker("sampled")


def pytest_collection_finish():
    """Keep the garbage collector from scanning all imported modules again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def data():
    """The folder of real models and grids."""
    folder = os.environ.get("SPHPIPE_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SPHPIPE_TEST_DATA to the folder of real models and grids")
    return Path(folder).absolute()


@pytest.fixture
def run(capfd):
    """Run a command in this process."""
    from sphpipe.cli.main import main

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return SimpleNamespace(code=stop.value.code or 0, out=out, err=err)

    return run


@pytest.fixture
def small_tiles(monkeypatch):
    """Many tiles even at a low degree."""
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 24)


@pytest.fixture(scope="session")
def client(tmp_path_factory):
    """Two worker processes on loopback. Not the default scheduler: pass it to compute()."""
    from distributed import Client

    with Client(**local_cluster(tmp_path_factory.mktemp("dask")), set_as_default=False) as client:
        yield client


def local_cluster(folder, **options):
    return {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "local_directory": str(folder),
        **options,
    }


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    """An empty cache folder for each test, which is made only if it is used; and no downloads."""
    folder = tmp_path_factory.getbasetemp() / "caches" / uuid.uuid4().hex
    monkeypatch.setenv("SPHPIPE_CACHE_DIR", str(folder))
    monkeypatch.setenv("SPHPIPE_OFFLINE", "1")
    monkeypatch.delenv("SPHPIPE_DATA", raising=False)
    return folder
