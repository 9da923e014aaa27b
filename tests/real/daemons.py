"""Starts the programs of a real server on loopback, and ends them with all that they started."""

import os
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import psutil
import pytest

from tests.waiting import wait_until


def program(name, cure):
    """The path of a program. Without it the check fails, since a skip would look like a pass."""
    folders = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    return shutil.which(name, path=folders) or pytest.fail(
        f"{name} is not on the PATH. Install it with: {cure}", pytrace=False
    )


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]


def assert_on_loopback(processes):
    """These processes listen, and on loopback only."""
    addresses = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            sockets = process.net_connections("tcp")
            addresses |= {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}
    assert addresses
    assert not [address for address in addresses if not ip_address(address.ip).is_loopback]


class Daemon:
    """A process in the background, whose output goes to the file `log`."""

    def __init__(self, log, *command, **options):
        self.log = log
        with log.open("ab") as file:
            self.process = psutil.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                cwd=log.parent,
                # Ctrl-C must reach only the check, which then ends its servers in order.
                start_new_session=True,
                **options,
            )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.kill()

    @property
    def ended(self):
        return self.process.poll() is not None

    def wait_for(self, condition):
        """Wait for a condition, and fail with the log if the process ends first."""

        def met():
            assert not self.ended, f"{self.log} ends with:\n{self.log.read_text()[-3000:]}"
            return condition()

        wait_until(met)

    def kill(self):
        if not self.ended:
            for process in (*self.process.children(recursive=True), self.process):
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()
