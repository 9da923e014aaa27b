"""workflows/slurm.py under a real Slurm, with jobs cancelled. Run it with ``make check-slurm``."""

import importlib
import re
import socket
import sys
from contextlib import contextmanager

import psutil
import pyarrow.parquet as pq
import pytest
from distributed import Client

from tests.real.daemons import Daemon, assert_on_loopback
from tests.real.slurm import private_slurm
from tests.waiting import PATIENCE, wait_until
from tests.workflows.conftest import WORKFLOWS, check_heights

PARTS, ROWS = 150, 4_000


@pytest.fixture(scope="module")
def slurm():
    with private_slurm() as slurm:
        yield slurm


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(WORKFLOWS)
        generated = importlib.import_module("generated")
        patch.setattr(generated, "_ROWS_PER_FILE", ROWS)
        generated.write_geoid(folder / "geoid.txt")
        generated.write_points(folder / "points", PARTS * ROWS)
    return folder / "geoid.txt", folder / "points"


@contextmanager
def workflow(slurm, inputs, folder, *options):
    """The script, under way on two jobs of one worker each. It writes ``folder / "heights"``."""
    words = ["--jobs=2", "--cores=1", "--memory=2GiB", f"--interface={socket.if_indextoname(1)}"]
    command = [sys.executable, WORKFLOWS / "slurm.py", *inputs, "heights", *words, *options]
    try:
        environment = slurm.environment | {"TMPDIR": str(folder)}
        with Daemon(folder / "workflow.log", *command, env=environment) as script:
            yield script
    finally:
        slurm.cancel_all()


def outcome(slurm, script):
    """The script's exit code and output. It must leave no job behind."""
    code = script.process.wait(PATIENCE)
    assert not slurm.jobs("PENDING", "RUNNING")
    return code, script.log.read_text()


def running_jobs(slurm, script):
    script.wait_for(lambda: len(slurm.jobs("RUNNING")) == 2)
    return slurm.jobs("RUNNING")


def written(folder):
    return sorted(folder.glob("heights/part-*.parquet"))


@pytest.fixture(scope="module")
def undisturbed(slurm, inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    with workflow(slurm, inputs, folder) as script:
        code, output = outcome(slurm, script)
    assert code == 0, output
    return folder


def test_the_heights_agree_with_a_direct_sum(undisturbed, inputs):
    result, points = pq.read_table(undisturbed / "heights"), pq.read_table(inputs[1])
    assert len(result) == PARTS * ROWS
    some = list(range(0, len(points), 1_000))
    check_heights(result.take(some), points.take(some), inputs[0])


@pytest.mark.parametrize("plan", ["local", "shuffle"])
def test_a_cancelled_job_changes_no_bit(slurm, inputs, undisturbed, tmp_path, plan):
    with workflow(slurm, inputs, tmp_path, f"--plan={plan}") as script:
        job = running_jobs(slurm, script)[0]
        text = slurm.ask("scontrol", "write", "batch_script", job, "-")
        with Client(re.search(r"tcp://\S+", text)[0], set_as_default=False) as client:

            def both_are_busy():
                return sum(map(bool, client.processing().values())) == 2

            script.wait_for(lambda: len(client.nthreads()) == 2)
            workers = map(psutil.Process, client.run(lambda: psutil.Process().pid).values())
            assert_on_loopback([script.process, *(p for w in workers for p in (w, w.parent()))])
            script.wait_for(lambda: len(written(tmp_path)) >= 5 and both_are_busy())
            slurm.ask("scancel", job)
            wait_until(lambda: len(client.nthreads()) == 1)
            assert len(written(tmp_path)) < PARTS, "the job was cancelled too late to matter"
        code, output = outcome(slurm, script)
    assert code == 0, output
    assert "JobState=CANCELLED" in slurm.ask("scontrol", "show", "job", job)
    assert sorted((tmp_path / "heights").iterdir()) == written(tmp_path)
    for part, expected in zip(written(tmp_path), written(undisturbed), strict=True):
        assert part.read_bytes() == expected.read_bytes(), part.name


def test_the_script_fails_when_no_job_is_left(slurm, inputs, tmp_path):
    with workflow(slurm, inputs, tmp_path) as script:
        script.wait_for(lambda: written(tmp_path))
        slurm.cancel_all()
        code, output = outcome(slurm, script)
    assert code
    assert "error: all SLURM jobs have ended" in output
    assert (tmp_path / "heights/0-unfinished.parquet").exists()


def test_the_script_fails_when_its_jobs_are_refused(slurm, inputs, tmp_path):
    with workflow(slurm, inputs, tmp_path, "--queue=absent") as script:
        code, output = outcome(slurm, script)
    assert code
    assert "error: SLURM took no job" in output
    assert "Traceback" not in output
    assert "invalid partition" in output


def test_a_terminated_script_cancels_its_jobs(slurm, inputs, tmp_path):
    with workflow(slurm, inputs, tmp_path) as script:
        running_jobs(slurm, script)
        script.process.terminate()
        assert outcome(slurm, script)[0]
