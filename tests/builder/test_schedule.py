import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import dask
import pytest

import sphpipe
from sphpipe.builder.jobs import JobLeases
from sphpipe.builder.writing import write_store
from sphpipe.files.local import LocalPath
from sphpipe.sources.choose import source_for
from sphpipe.sources.options import Options
from sphpipe.sources.tile_source import SingleTerm
from tests.builder.stores import MODEL, contents
from tests.conftest import local_cluster
from tests.waiting import PATIENCE, wait_until


@dataclass
class Watched:
    """A sampler that leaves a trace wherever it is unpickled, and can misbehave."""

    sampler: object
    folder: Path
    trouble: str = ""
    by_band = True

    def __setstate__(self, state):
        self.__dict__.update(state)
        with (self.folder / "arrivals").open("a") as file:
            print(os.getpid(), file=file)

    def batches(self):
        return self.sampler.batches()

    def sample(self, layers, rows):
        if self.trouble:
            try:
                (self.folder / "first").touch(exist_ok=False)
            except FileExistsError:
                if self.trouble == "error":
                    (self.folder / "second").touch()
                    wait_until((self.folder / "go").exists)
            else:
                if self.trouble == "death":
                    os.kill(os.getpid(), signal.SIGKILL)
                wait_until((self.folder / "second").exists)
                raise RuntimeError("a job fails")
        return self.sampler.sample(layers, rows)


def write(folder, trouble="", **options):
    term = source_for(MODEL, Options()).term
    sampled = replace(term.sampled, sampler=Watched(term.sampled.sampler, folder, trouble))
    plan = SingleTerm(replace(term, sampled=sampled))
    write_store(plan, LocalPath.of(str(folder / "a")), False, **options)


@pytest.fixture(autouse=True)
def many_jobs(monkeypatch):
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 8)


@pytest.fixture
def whole(tmp_path, many_jobs):
    sphpipe.build(MODEL, tmp_path / "whole")
    return contents(tmp_path / "whole")


def test_a_cluster_gets_the_source_once_and_writes_the_same_bytes(tmp_path, client, whole):
    shares = []
    with client.as_current():
        write(tmp_path, advance=shares.append)
    assert contents(tmp_path / "a") == whole
    arrivals = list(map(int, (tmp_path / "arrivals").read_text().split()))
    assert len(shares) > 2
    assert sum(shares) == pytest.approx(1)
    assert 0 < len(arrivals) == len(set(arrivals))
    # The scheduler, which runs in this process, would unpickle a graph.
    assert os.getpid() not in arrivals


@pytest.mark.slow
def test_a_build_outlives_the_only_worker_that_has_its_source(tmp_path, whole):
    from distributed import Client

    with Client(**local_cluster(tmp_path / "dask", n_workers=1)):
        write(tmp_path, "death")
    assert len(set((tmp_path / "arrivals").read_text().split())) == 2
    assert contents(tmp_path / "a") == whole


@pytest.mark.parametrize("scheduler", ["threads", "cluster"])
def test_no_job_writes_after_a_failure(tmp_path, scheduler, request):
    client = request.getfixturevalue("client") if scheduler == "cluster" else None
    with (
        dask.config.set(scheduler=client or "threads", num_workers=2),
        pytest.raises(RuntimeError, match="a job fails"),
    ):
        write(tmp_path, "error")
    before = contents(tmp_path / "a")
    (tmp_path / "go").touch()
    # Both threads can meet only when the jobs that ran in them have ended.
    if client:
        client.gather([client.submit(os.getpid, workers=w, pure=False) for w in client.nthreads()])
    else:
        barrier = threading.Barrier(2)
        dask.compute([dask.delayed(barrier.wait)(PATIENCE) for _ in range(2)], num_workers=2)
    assert contents(tmp_path / "a") == before


def test_workers_that_cannot_see_the_folder_are_an_error(tmp_path, client, monkeypatch):
    # A relative path is another folder for workers that started elsewhere.
    monkeypatch.chdir(tmp_path)
    with client.as_current(), pytest.raises(sphpipe.SphpipeError, match="cannot see this folder"):
        sphpipe.build(MODEL, LocalPath(Path("unshared.zarr"), "unshared.zarr"))
    assert not any(client.run(os.path.exists, "unshared.zarr").values())
    with pytest.raises(sphpipe.SphpipeError, match="unfinished"):
        sphpipe.open_field("unshared.zarr")


def test_jobs_run_together_only_while_memory_lasts(monkeypatch):
    monkeypatch.setattr("sphpipe.builder.jobs.memory_for_jobs", lambda: 25)
    leases, inside, news, leave = JobLeases(), [], threading.Semaphore(0), threading.Event()
    # Each job reports once it is inside, or has been told to wait.
    wait = leases._changed.wait
    monkeypatch.setattr(leases._changed, "wait", lambda timeout: news.release() or wait(timeout))

    def job():
        with leases.computing("run", 10):
            inside.append(0)
            news.release()
            leave.wait(PATIENCE)

    with ThreadPoolExecutor(6) as pool:
        jobs = [pool.submit(job) for _ in range(6)]
        reported = all(news.acquire(timeout=PATIENCE) for _ in jobs)
        together = len(inside)
        leave.set()
    assert (reported, together) == (True, 2)
    assert [job.exception() for job in jobs] == [None] * 6
    with leases.computing("run", 1000):
        pass
