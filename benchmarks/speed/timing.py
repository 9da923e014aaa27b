"""Timing, and tables in Markdown."""

import time


def best_time(call, repeats=3):
    """The least time of some calls. Each gets its own number, to choose fresh points by."""
    times = []
    for repeat in range(repeats):
        began = time.perf_counter()
        call(repeat)
        times.append(time.perf_counter() - began)
    return min(times)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def ratio(number):
    return f"{number:,.0f}" if number >= 100 else f"{number:.2f}" if number < 3 else f"{number:.1f}"
