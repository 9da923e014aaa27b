"""Without SLURM: the job script, and a run in which stand-ins start and stop that script."""

import os
import shutil
import socket

import pyarrow.parquet as pq
import pytest

from tests.workflows.conftest import check_heights

LOOPBACK = socket.if_indextoname(1)
STAND_INS = {
    "sbatch": 'cp "$1" job.sh; setsid bash job.sh >job.log 2>&1 </dev/null &\n'
    'echo "Submitted batch job $!"',
    "scancel": 'kill -- "-$1"',
    "squeue": "exit 1",
}


def test_job_script_asks_for_what_the_options_say(load, monkeypatch, capsys):
    options = "--queue compute --account geo --cores 8 --memory 32GiB --walltime 02:30:00"
    words = f"slurm.py g p o --dry-run --interface {LOOPBACK} {options}"
    monkeypatch.setattr("sys.argv", words.split())
    load("slurm").main()
    script = capsys.readouterr().out
    asked = {line.removeprefix("#SBATCH ") for line in script.splitlines()}
    assert {"-p compute", "-A geo", "--cpus-per-task=8", "--mem=32G", "-t 02:30:00"} <= asked
    for option in ("--nthreads 1 ", "--nworkers 8 ", "--memory-limit 4.00GiB", "${TMPDIR:-/tmp}"):
        assert option in script
    assert "--dashboard-address 127.0.0.1:0" in script


@pytest.mark.skipif(not shutil.which("setsid"), reason="the stand-in for sbatch needs setsid")
@pytest.mark.slow
def test_workers_that_the_job_script_starts_compute_the_heights(launch, inputs, tmp_path):
    (tmp_path / "bin").mkdir()
    for name, text in STAND_INS.items():
        (tmp_path / "bin" / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    launch(
        *("slurm.py", "geoid.txt", "points", "heights", "--interface", LOOPBACK),
        *("--jobs", 1, "--cores", 1, "--memory", "2GiB"),
        PATH=f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}",
        TMPDIR=str(tmp_path),
    )
    assert "#SBATCH" in (tmp_path / "job.sh").read_text()
    check_heights(pq.read_table(tmp_path / "heights"), pq.read_table(inputs[1]), inputs[0])
