"""Machines made of Linux namespaces, which share a bridge and nothing that can be written."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[2]
# Where two processes of one machine would usually meet.
USUAL_FOLDERS = ["/", "/tmp", "/var/tmp", str(Path.home()), str(ROOT), sys.prefix]

# "bind" confines the change to this namespace's view of the mount.
_MOUNT = """
own=$1; shift
for folder; do mount -o remount,bind,ro "$(findmnt -no TARGET -T "$folder" | tail -1)"; done
mount -t tmpfs tmpfs /dev/shm
mount -t tmpfs tmpfs "$own"
mkdir "$own/work" "$own/temp" "$own/numba"
echo ready
exec cat
"""


@dataclass(frozen=True)
class Node:
    name: str
    address: str
    pid: int
    folder: Path

    def command(self, *arguments):
        """The command line that runs `arguments` on this node, with none of our environment."""
        spaces = f"/proc/{self.pid}/ns"
        environment = {
            "PATH": f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin",
            "HOME": self.folder / "work",
            "TMPDIR": self.folder / "temp",
            "NUMBA_CACHE_DIR": self.folder / "numba",
            "PYTHONPATH": ROOT,
            "PYTHONUNBUFFERED": 1,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        return [
            *("nsenter", f"--net={spaces}/net", f"--mount={spaces}/mnt"),
            f"--pid={spaces}/pid_for_children",
            *("env", "-i", "-C", str(self.folder / "work")),
            *(f"{key}={value}" for key, value in environment.items()),
            *map(str, arguments),
        ]


class Network(ExitStack):
    """Makes nodes and runs commands on them, all within `seconds`.

    The namespaces have no names, and last only as long as their first process. That one waits on
    a pipe from this process, so the kernel removes everything even if this one is killed.
    """

    def __init__(self, seconds):
        super().__init__()
        self.nodes = []
        self._deadline = time.monotonic() + seconds
        self._holders, self._servers = [], []

    def __enter__(self):
        super().__enter__()
        self.folder = Path(self.enter_context(TemporaryDirectory(prefix="sphpipe-node-")))
        self._logs = Path(self.enter_context(TemporaryDirectory(prefix="sphpipe-logs-")))
        self.callback(self._stop)
        self._switch = self._hold()
        _ip(self._switch, "link add name bridge0 type bridge", "link set dev bridge0 up")
        return self

    def add(self, name):
        number = len(self.nodes) + 1
        node = Node(name, f"10.77.0.{number}", self._hold(), self.folder)
        _ip(
            self._switch,
            f"link add name port{number} type veth peer name eth0 netns {node.pid}",
            f"link set dev port{number} master bridge0 up",
        )
        _ip(
            node.pid,
            f"address add {node.address}/24 dev eth0",
            "link set dev eth0 up",
            "link set dev lo up",
        )
        self.nodes.append(node)
        return node

    def run(self, node, *arguments):
        """Run a command to its end, and return what it printed."""
        done = subprocess.run(
            node.command(*arguments),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=max(0, self._deadline - time.monotonic()),
        )
        if done.returncode:
            raise RuntimeError(f"{node.name}: {arguments} gave {done.returncode}:\n{done.stdout}")
        return done.stdout.strip()

    def serve(self, node, *arguments):
        """Start a command that runs until the network ends."""
        with (self._logs / node.name).open("a") as log:
            command = node.command(*arguments)
            self._servers.append(
                subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
            )

    def log(self, node):
        path = self._logs / node.name
        return path.read_text() if path.exists() else ""

    def _hold(self):
        holder = subprocess.Popen(
            [
                *("unshare", "--net", "--mount", "--propagation=private"),
                *("--pid", "--kill-child", "--mount-proc"),
                *("sh", "-ec", _MOUNT, "sh", self.folder, *USUAL_FOLDERS),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._holders.append(holder)
        if holder.stdout.readline() != "ready\n":
            raise RuntimeError("Cannot make namespaces here. This needs root, with CAP_SYS_ADMIN.")
        if Path(f"/proc/{holder.pid}/ns/net").readlink() == Path("/proc/self/ns/net").readlink():
            raise RuntimeError("unshare left the process in this machine's network.")
        return holder.pid

    def _stop(self):
        for holder in self._holders:
            holder.stdin.close()
        for process in self._servers + self._holders:
            try:
                process.wait(timeout=10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _ip(pid, *commands):
    subprocess.run(
        ["nsenter", f"--net=/proc/{pid}/ns/net", "ip", "-batch", "-"],
        input=os.linesep.join(commands),
        text=True,
        check=True,
        timeout=30,
    )
