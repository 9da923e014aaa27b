"""Made-up inputs, so that a workflow can be tried with no data at hand."""

from pathlib import Path

import numpy as np
import pandas as pd

DEGREE = 90
_ROWS_PER_FILE = 250_000


def write_geoid(path: Path) -> None:
    """Random coefficients in metres, as lines of ``n m C S``, that fall off like a geoid's."""
    n, m = np.tril_indices(DEGREE + 1)
    # Kaula's rule, 1e-5 / n², times the Earth's radius.
    size = np.where(n >= 2, 64 / np.maximum(n, 1) ** 2, 0)
    c, s = np.random.default_rng(0).normal(size=(2, len(n))) * size
    np.savetxt(path, np.column_stack([n, m, c, s * (m > 0)]), fmt="%d %d %.17e %.17e")


def write_points(folder: Path, rows: int) -> None:
    """Points uniform on the sphere, with heights above the ellipsoid in metres."""
    folder.mkdir()
    rng = np.random.default_rng(1)
    for part, first in enumerate(range(0, rows, _ROWS_PER_FILE)):
        count = min(_ROWS_PER_FILE, rows - first)
        columns = {
            "id": np.arange(first, first + count),
            "lat": np.degrees(np.arcsin(rng.uniform(-1, 1, count))),
            "lon": rng.uniform(-180, 180, count),
            "h": rng.uniform(0, 3000, count),
        }
        pd.DataFrame(columns).to_parquet(folder / f"part-{part:08d}.parquet")
