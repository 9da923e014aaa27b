"""Draw each method's error against resolution: ``python -m benchmarks.methods_plot``."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

import sphpipe
from sphpipe.methods.matrix_free import LobattoNodes

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "methods.png"
STEPS = [8, 12, 16, 24, 32, 48, 64, 96, 128]
POINTS = 50_000
EPS = 1e-7


def cosine_from_centre(lat, lon):
    """The cosine of the distance from 37° N, 21° E, which is a node of none of the grids."""
    lat, lon, centre = np.radians(lat), np.radians(lon - 21), np.radians(37)
    return np.sin(lat) * np.sin(centre) + np.cos(lat) * np.cos(centre) * np.cos(lon)


FUNCTIONS = {
    "Smooth: 1 / (11 − 10 cos d)": lambda *at: 1 / (11 - 10 * cosine_from_centre(*at)),
    r"Rough: (2 cos d − 1)$_+^{3/4}$": lambda *at: (
        (2 * cosine_from_centre(*at) - 1).clip(0) ** 0.75
    ),
}


def tensor(function, lat, lon):
    return xr.DataArray(function(lat[:, None], lon), {"lat": lat, "lon": lon})


def equiangular(function, steps):
    return tensor(function, np.linspace(-90, 90, steps + 1), np.arange(2 * steps) * 180 / steps)


def lobatto(function, steps):
    nodes = LobattoNodes(steps)
    return tensor(function, nodes.lat, nodes.lon)


def uneven(function, steps):
    """Each row and column is moved at random, by up to 0.4 of a step."""
    rng = np.random.default_rng(steps)
    lat, lon = (
        (np.arange(count) + rng.uniform(0.1, 0.9, count)) * 180 / steps
        for count in (steps, 2 * steps)
    )
    return tensor(function, lat - 90, lon)


def octahedral(function, steps):
    rings = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(steps)[0]))
    counts = 20 + 4 * np.minimum(np.arange(steps), np.arange(steps)[::-1])
    lat = np.repeat(rings, counts)
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    return xr.DataArray(function(lat, lon), {"lat": ("point", lat), "lon": ("point", lon)}, "point")


# The method, its label, its grid and a marker.
CURVES = [
    (None, "default, equiangular grid", equiangular, "o"),
    ("matrix-free", "matrix-free, Gauss–Lobatto grid", lobatto, "x"),
    ("circular", "circular, octahedral grid", octahedral, "+"),
    ("spherical-needlet", "spherical-needlet, equiangular grid, degree N/2", equiangular, "s"),
    ("quasi", "quasi, uneven grid", uneven, "^"),
]


def largest_error(function, method, grid, steps):
    rng = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, POINTS))), rng.uniform(0, 360, POINTS)
    degree = steps // 2 if method == "spherical-needlet" else None
    with warnings.catch_warnings():
        # Most of these grids are too coarse for their function, on purpose.
        warnings.simplefilter("ignore", sphpipe.SphpipeWarning)
        field = sphpipe.build(grid(function, steps), method=method, degree=degree, eps=EPS)
    return float(np.abs(field.evaluate(lat=lat, lon=lon) - function(lat, lon)).max())


def main():
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    panels = figure.subplots(1, 2)
    for panel, (title, function) in zip(panels, FUNCTIONS.items(), strict=True):
        print(title, "at N =", *STEPS)
        for method, label, grid, marker in CURVES:
            errors = [largest_error(function, method, grid, steps) for steps in STEPS]
            print(f"  {method or 'default':18}", *(f"{error:.1e}" for error in errors), flush=True)
            panel.loglog(STEPS, errors, marker=marker, fillstyle="none", lw=1.2, label=label)
        panel.set(title=title, xlabel="N, steps from pole to pole")
        panel.set_xticks(STEPS, map(str, STEPS))
        panel.set_xticks([], minor=True)
        panel.grid(color="0.92")
    panels[0].set_ylabel(f"Largest error at {POINTS:,} random points")
    panels[0].axhline(EPS, color="0.4", linestyle=":", label=f"eps = {EPS:g}")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=110)
    # A palette makes the file several times smaller.
    Image.open(PICTURE).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(PICTURE)


if __name__ == "__main__":
    main()
