"""Timing, and tables in Markdown."""

import re
import time
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    """One case beside one peer. Each side has its seconds, and its error if it gives values."""

    case: str
    threads: int
    ours: float
    our_error: float | None
    peer: str
    theirs: float
    their_error: float | None


def best_time(call, repeats=3):
    """The least time of some calls. Each gets its own number, to choose fresh points by."""
    times = []
    for repeat in range(repeats):
        began = time.perf_counter()
        call(repeat)
        times.append(time.perf_counter() - began)
    return min(times)


def best_times(calls, repeats=3, burst=1):
    """`best_time` of several calls, which take turns so that a busy spell slows them all."""
    rounds = [
        [best_time(lambda j: call(k * burst + j), burst) for call in calls] for k in range(repeats)
    ]
    return [min(times) for times in zip(*rounds, strict=True)]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def rows_table(rows):
    """A line for each case and peer, with the times on the fewest threads and every ratio."""

    def cell(seconds, error):
        return duration(seconds) + ("" if error is None else f", {error:.0e}")

    counts, lines = sorted({row.threads for row in rows}), []
    for first in (row for row in rows if row.threads == counts[0]):
        alike = [row for row in rows if (row.case, row.peer) == (first.case, first.peer)]
        gains = [row.theirs / row.ours for row in alike]
        lines.append(
            [
                first.case,
                cell(first.ours, first.our_error),
                first.peer,
                cell(first.theirs, first.their_error),
                *map(ratio, gains),
                *[""] * (len(counts) - len(gains)),
            ]
        )
    header = ["Case", "Time, error", "Peer", "Its time, error", "Times as fast"]
    return table([*header, *(f"On {count} threads" for count in counts[1:])], lines)


def ratio(number):
    if number < 0.1:
        return f"1/{1 / number:.0f}"
    return f"{number:,.0f}" if number >= 100 else f"{number:.2f}" if number < 3 else f"{number:.1f}"


def duration(seconds):
    units = {"s": 0.1, "ms": 1e-3, "µs": 1e-6, "ns": 0}
    unit = next(name for name, least in units.items() if seconds >= least)
    number = seconds * 1000 ** list(units).index(unit)
    return f"{number:,.0f} {unit}" if number >= 100 else f"{number:.3g} {unit}"


def count_text(count):
    return f"{count:.0e}".replace("e+0", "e")


def peak_memory():
    """This process's largest resident size, in bytes. Unlike getrusage, it omits the parent's."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def machine():
    """A sentence on the processor and the peers' versions."""
    about = Path("/proc/cpuinfo").read_text()
    name = re.search(r"model name\s*: (.*)", about)
    vectors = next((x.upper() for x in ("avx512f", "avx2") if f" {x} " in about), "no AVX2")
    peers = ", ".join(f"{x} {version(x)}" for x in ("ducc0", "finufft", "pyharm", "xarray"))
    return f"Measured on {name[1] if name else 'a processor'} with {vectors}, beside {peers}.\n"
