"""`sphpipe heights` beside gdalwarp and laspy: ``python -m benchmarks.heights FOLDER GEOID``.

FOLDER takes about 6 GB of made-up inputs and their outputs. GEOID is a grid that PROJ reads, and
that covers 0° to 6° E and 45° to 51° N. Each figure is the best of `--repeats` whole processes.
gdalwarp must be on the path, or named with `--gdalwarp`.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import laspy
import numpy as np
import pyproj
import rasterio

# The north-west corner and the size of a pixel, and the same system for PROJ with the geoid.
DEMS = {
    "geographic": ("EPSG:4326", 0.2, 50.8, 1 / 3600, "+proj=longlat +datum=WGS84"),
    "UTM": ("EPSG:32631", 400_000, 5_500_000, 10, "+proj=utm +zone=31 +datum=WGS84"),
}
COPY = """
import sys, laspy
with laspy.open(sys.argv[1]) as old, laspy.open(sys.argv[2], "w", header=old.header) as new:
    for points in old.chunk_iterator(1_000_000):
        new.write_points(points)
"""


def make_dem(path, side, crs, west, north, pixel):
    transform = rasterio.Affine(pixel, 0, west, 0, -pixel, north)
    shape = {"width": side, "height": side, "count": 1, "dtype": "float32", "tiled": True}
    with rasterio.open(path, "w", "GTiff", **shape, crs=crs, transform=transform) as out:
        for top in range(0, side, 1024):
            rows = np.arange(top, min(top + 1024, side))[:, None]
            values = 500 + 300 * np.sin(rows / 700) * np.cos(np.arange(side) / 900)
            out.write(values.astype("f4"), 1, window=((top, top + len(rows)), (0, side)))


def make_survey(path, count):
    """Scan lines over a strip 1 km wide, with 10 points on a square metre."""
    header, rng = laspy.LasHeader(point_format=6, version="1.4"), np.random.default_rng(0)
    header.scales, header.offsets = [0.001] * 3, [500_000, 5_300_000, 0]
    header.add_crs(pyproj.CRS("EPSG:32631"))
    with laspy.open(path, "w", header=header) as out:
        for first in range(0, count, 10**6):
            k = np.arange(first, min(first + 10**6, count))
            points = laspy.ScaleAwarePointRecord.zeros(len(k), header=header)
            points.X, points.Y = k % 3000 * 333 + rng.integers(0, 40, len(k)), k // 10
            points.Z = 2e5 + 3e4 * np.sin(points.X / 9e4) + rng.normal(0, 50, len(k))
            points.intensity, points.gps_time = rng.integers(0, 500, len(k)), k * 2e-6
            out.write_points(points)


def run(command, output, threads, repeats):
    """The best seconds, and the largest memory in GB, of a command on so many processors."""
    cores, results = sorted(os.sched_getaffinity(0))[:threads], []
    for _ in range(repeats):
        output.unlink(missing_ok=True)
        os.sync()
        start = time.perf_counter()
        # A shell of its own, as the peak of a forked child starts at that of this process.
        measured = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-S", "-c", _PEAK]
        done = subprocess.run([*measured, *map(str, command)], capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        results.append((time.perf_counter() - start, int(done.stdout.split()[-1]) * 1024 / 1e9))
    return min(x for x, _ in results), max(x for _, x in results)


_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def difference(one, other):
    """The largest difference between two rasters, in some of their rows."""
    with rasterio.open(one) as a, rasterio.open(other) as b:
        windows = [((top, top + 50), (0, a.width)) for top in range(0, a.height - 50, 1999)]
        return max(np.abs(a.read(1, window=x) - b.read(1, window=x)).max() for x in windows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("geoid", type=Path)
    parser.add_argument("--gdalwarp", default="gdalwarp")
    parser.add_argument("--side", type=int, default=20_000)
    parser.add_argument("--points", type=float, default=5e7)
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    folder, geoid, repeats = options.folder, options.geoid.absolute(), options.repeats
    folder.mkdir(parents=True, exist_ok=True)
    os.environ |= {"SPHPIPE_CACHE_DIR": str(folder / "cache"), "PROJ_NETWORK": "OFF"}
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    ours = [sys.executable, "-m", "sphpipe", "heights", geoid]
    methods = {"default": [], "linear": ["--method", "linear"]}

    for name, (*place, system) in DEMS.items() if options.side else ():
        dem, out, theirs = (folder / x for x in (f"{name}{options.side}.tif", "a.tif", "b.tif"))
        if not dem.exists():
            make_dem(dem, options.side, *place)
        with rasterio.open(dem) as file:
            same = ["-te", *map(repr, file.bounds), "-ts", file.width, file.height]
        for threads in options.threads:
            warp = [options.gdalwarp, "-q", "-s_srs", f"{system} +geoidgrids={geoid}"]
            warp += ["-t_srs", f"{system} +vunits=m", *same, "-co", "TILED=YES", "-wm", "256"]
            warp += ["-multi", "-wo", f"NUM_THREADS={threads}"] * (threads > 1)
            peer, memory = run([*warp, dem, theirs], theirs, threads, repeats)
            print(f"{name} DEM, {threads} thread(s): gdalwarp {peer:.1f} s, {memory:.2f} GB")
            for label, flags in methods.items():
                command = [*ours, dem, "-o", out, "--to", "ellipsoidal", *flags]
                seconds, memory = run(command, out, threads, repeats)
                print(
                    f"  {label}: {seconds:.1f} s, {peer / seconds:.1f} times as fast, "
                    f"{memory:.2f} GB; differs by up to {difference(out, theirs):.2g} m",
                    flush=True,
                )

    count = int(options.points)
    survey, out = folder / f"survey{count}.laz", folder / "a.laz"
    if count and not survey.exists():
        make_survey(survey, count)
    for threads in options.threads if count else ():
        peer, memory = run([sys.executable, "-c", COPY, survey, out], out, threads, repeats)
        print(f"LAZ, {threads} thread(s): laspy's copy {peer:.1f} s, {memory:.2f} GB")
        for label, flags in methods.items():
            command = [*ours, survey, "-o", out, "--to", "orthometric", *flags]
            seconds, memory = run(command, out, threads, repeats)
            print(
                f"  {label}: {seconds:.1f} s, {seconds / peer:.2f} times as long, {memory:.2f} GB"
            )


if __name__ == "__main__":
    main()
