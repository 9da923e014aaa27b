"""Time the reading of an ICGEM file by sphpipe and by pyshtools, and check that they agree.

    python benchmarks/read_model.py [--degree 2190]

Each reader has a new process, so its first call pays for whatever it sets up. Imports are timed
apart. The file has just been written, so both find it in the page cache.
"""

import argparse
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from time import perf_counter

import numpy as np

GM, RADIUS = 3.986004415e14, 6378136.3


def write_model(path: Path, degree: int) -> None:
    """Random terms that follow Kaula's rule, in lines as wide as those of EGM2008."""
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write(
            "begin_of_head\nproduct_type gravity_field\nmodelname Random\n"
            f"earth_gravity_constant {GM}\nradius {RADIUS}\nmax_degree {degree}\nerrors formal\n"
            "norm fully_normalized\ntide_system tide_free\nend_of_head\n"
        )
        for n in range(degree + 1):
            size = 1e-5 / max(n, 1) ** 2
            terms = rng.normal(0, size, (n + 1, 2)) if n else np.ones((1, 2))
            terms[0, 1] = 0
            errors = f"{size / 10:19.10e} {size / 10:19.10e}"
            file.writelines(
                f"gfc {n:5} {m:5} {c:24.15e} {s:24.15e} {errors}\n"
                for m, (c, s) in enumerate(terms.tolist())
            )


def timed(reader: str, path: Path) -> tuple[list[float], np.ndarray, tuple[float, float]]:
    """Seconds for the import, the first call and the second; the terms; GM and the radius."""
    marks = [perf_counter()]
    if reader == "sphpipe":
        from sphpipe import read_model as read
    else:
        from pyshtools.shio import read_icgem_gfc as read
    marks.append(perf_counter())
    for _ in range(2):
        result = read(str(path))
        marks.append(perf_counter())
    if reader == "sphpipe":
        result = np.array([result.c, result.s]), result.gm, result.radius
    return np.diff(marks).tolist(), result[0], (result[1], result[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--degree", type=int, default=2190)
    degree = parser.parse_args().degree
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "random.gfc")
        write_model(path, degree)
        lines, megabytes = (degree + 1) * (degree + 2) // 2, path.stat().st_size / 1e6
        print(f"Degree {degree}: {lines:,} lines, {megabytes:.0f} MB")
        for reader in ("sphpipe", "pyshtools"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                results[reader] = pool.submit(timed, reader, path).result()
    ours, theirs = results.values()
    np.testing.assert_array_equal(ours[1], theirs[1])
    np.testing.assert_array_equal(ours[2], theirs[2])
    print(f"{'':12}{'sphpipe':>10}{'pyshtools':>12}{'ratio':>8}")
    for step, a, b in zip(("import", "first call", "second call"), ours[0], theirs[0], strict=True):
        print(f"{step:12}{a:8.2f} s{b:10.2f} s{b / a:8.1f}")
    print("The coefficients, GM and radius are equal to the last bit.")


if __name__ == "__main__":
    main()
