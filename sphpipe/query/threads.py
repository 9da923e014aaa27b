"""How many threads a piece of work may use."""

import os
import sys
import threading


def cores() -> int:
    """The processors that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_threads() -> int:
    """All cores, unless this thread or process is itself one of a pool's, such as Dask's."""
    processes = sys.modules.get("multiprocessing")
    in_pool = threading.current_thread() is not threading.main_thread() or (
        processes is not None and processes.parent_process() is not None
    )
    return 1 if in_pool else cores()
