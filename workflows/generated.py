"""Made-up inputs, so that a workflow can be tried with no data at hand."""

from pathlib import Path

import numpy as np
import pandas as pd

import sphpipe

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


def gravity_model(degree: int) -> sphpipe.Model:
    """The mass and flattening of WGS84, plus random coefficients by Kaula's rule."""
    n = np.arange(degree + 1)[:, None]
    size = np.where(n >= 2, 1e-5 / np.maximum(n, 1) ** 2, 0)
    c, s = np.tril(np.random.default_rng(2).normal(size=(2, degree + 1, degree + 1))) * size
    c[0, 0], c[2, 0], s[:, 0] = 1, -4.84167e-4, 0
    return sphpipe.Model.from_arrays(
        c, s, kind="gravity", gm=3.986004418e14, radius=6_378_137.0, body="earth"
    )


def flight_lines(samples: int) -> pd.DataFrame:
    """31 lines from west to east over 3° by 2°, which climb and sink around 4 km."""
    line, along = (x.ravel() for x in np.mgrid[:31, 0 : 1 : samples * 1j])
    height = 4000 + 900 * np.sin(5 * along + line / 6)
    columns = {"lat": 45.5 + line / 15, "lon": 8 + 3 * along, "height": height}
    return pd.DataFrame({"line": line.astype(int) + 1, **columns})


def buried_mass(survey: pd.DataFrame) -> pd.Series:
    """The pull in mGal of a point mass 15 km below those lines, plus noise of 1 mGal."""
    east, north = (survey.lon - 9.8) * 76_600, (survey.lat - 46.7) * 111_200
    above, gm = survey.height + 15_000, 1e5
    noise = np.random.default_rng(3).normal(size=len(survey))
    return 1e5 * gm * above / (east**2 + north**2 + above**2) ** 1.5 + noise


def write_magnetic_model(path: Path) -> None:
    """An SHC file: a dipole and random terms to degree 13, which drift from 2020 to 2030."""
    rng, lines = np.random.default_rng(4), ["1 13 2 2 1", "2020.0 2030.0"]
    for n in range(1, 14):
        for m in sorted(range(-n, n + 1), key=lambda m: (abs(m), -m)):
            size = 3000 * 0.45 ** (n - 1)
            first = -29_400 if (n, m) == (1, 0) else rng.normal(0, size)
            lines.append(f"{n} {m} {first:.4f} {first + rng.normal(0, size / 20):.4f}")
    path.write_text("\n".join(lines) + "\n")


def orbit(start: str, samples: int) -> pd.DataFrame:
    """A near-polar track of 94 minutes a turn, about 460 km up, sampled every 10 s."""
    seconds = 10 * np.arange(samples)
    angle, tilt = 2 * np.pi * seconds / 5640, np.radians(87.4)
    lon = np.degrees(np.arctan2(np.cos(tilt) * np.sin(angle), np.cos(angle))) - seconds / 239.34
    columns = {
        "time": pd.Timestamp(start) + pd.to_timedelta(seconds, "s"),
        "lat": np.degrees(np.arcsin(np.sin(tilt) * np.sin(angle))),
        "lon": (lon + 180) % 360 - 180,
        "height": 450_000 + 21_000 * np.sin(angle) ** 2,
    }
    return pd.DataFrame(columns)
