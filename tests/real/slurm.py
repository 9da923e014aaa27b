"""A private Slurm of one node on loopback, which keeps all its files in one folder."""

import getpass
import os
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from tests.real.daemons import Daemon, assert_on_loopback, free_ports, program
from tests.waiting import PATIENCE, wait_until

_CURE = "apt-get install slurm-wlm"
_CONFIGURATION = """\
ClusterName=check
SlurmctldHost={host}({address})
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0
KillWait=5
# The node's size is made up, so that two jobs fit on any machine.
SlurmdParameters=config_overrides
NodeName=node NodeHostname={host} NodeAddr={address} CPUs=2 RealMemory=8192
PartitionName=compute Nodes=node Default=YES State=UP
"""


@dataclass(frozen=True)
class Slurm:
    """`environment` points Slurm's commands at this cluster, and at no other."""

    environment: dict

    def ask(self, *command):
        done = subprocess.run(
            command, env=self.environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def jobs(self, *states):
        only = [f"--states={','.join(states)}"] if states else []
        return sorted(self.ask("squeue", "--noheader", "--format=%i", *only).split())

    def cancel_all(self):
        self.ask("scancel", "--partition=compute")
        wait_until(lambda: not self.jobs())


@contextmanager
def private_slurm():
    names = ("munged", "slurmctld", "slurmd", "sbatch")
    munged, slurmctld, slurmd, _ = (program(name, _CURE) for name in names)
    host = socket.gethostname()
    address = socket.gethostbyname(host)
    if not ip_address(address).is_loopback:
        pytest.fail(
            f"Slurm listens on the address of {host}, and {address} is not loopback. "
            "Run this in a container whose name resolves to 127.0.0.1.",
            pytrace=False,
        )
    with ExitStack() as stack:
        # Not pytest's folder: munged wants a path that is short, and open to everyone.
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="slurm-", dir="/tmp")))
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        facts = {"host": host.partition(".")[0], "address": address, "user": getpass.getuser()}
        text = _CONFIGURATION.format(folder=folder, ports=free_ports(2), **facts)
        (folder / "slurm.conf").write_text(text)
        foreign = ("SLURM", "SBATCH", "SCANCEL", "SQUEUE", "SINFO")
        environment = {k: v for k, v in os.environ.items() if not k.startswith(foreign)}
        slurm = Slurm(environment | {"SLURM_CONF": str(folder / "slurm.conf")})

        def start(path, *arguments):
            log = folder / f"{Path(path).name}.log"
            return stack.enter_context(Daemon(log, path, *arguments, env=slurm.environment))

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = start(munged, "--foreground", f"--socket={folder}/munge.socket", *files)
        munge.wait_for((folder / "munge.socket").exists)
        controller = start(slurmctld, "-D")
        controller.wait_for(controller.process.net_connections)
        node = start(slurmd, "-D", "-N", "node")
        node.wait_for(lambda: slurm.ask("sinfo", "--noheader", "--format=%T").strip() == "idle")
        assert_on_loopback([controller.process, node.process])
        # Jobs are not slurmd's children, so they must end while it can still end them.
        stack.callback(slurm.cancel_all)
        yield slurm
