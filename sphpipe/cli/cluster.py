"""The Dask cluster that a command runs on."""

from __future__ import annotations

import logging
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from sphpipe.errors import AccessError, InputError

Workers = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, metavar="N", help="Run on a local Dask cluster of this many processes."
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]

_SECONDS_TO_CONNECT = 10


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of the cluster that the options name, or None if they name none."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("Give --workers for a local cluster or --scheduler, not both.")
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        # A block's coordinates travel with its task on purpose: they are used once.
        limit = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
        stack.enter_context(dask.config.set(limit))
        cluster: Any = scheduler
        if scheduler is None:
            # Workers would print the traceback of each error that the command then explains.
            stack.enter_context(dask.config.set({"logging.distributed": "critical"}))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                silence_logs=logging.CRITICAL,
                local_directory=stack.enter_context(TemporaryDirectory(prefix="sphpipe-")),
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            stack.enter_context(cluster)
        try:
            client = Client(cluster, timeout=_SECONDS_TO_CONNECT)
        except (OSError, ValueError) as error:
            raise AccessError(
                f"Cannot reach a Dask scheduler at {scheduler}: {error}. "
                "Check that it runs and that the address looks like tcp://host:8786."
            ) from None
        stack.enter_context(client)
        if scheduler is None:
            # Ctrl-C reaches the whole process group, and this process alone should answer it.
            client.run(_ignore_interrupts)
        yield client
