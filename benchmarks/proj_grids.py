"""Compare method="linear" with PROJ's vgridshift on every vertical grid in a folder.

    python -m benchmarks.proj_grids FOLDER

FOLDER holds PROJ's data (https://cdn.proj.org). The exit code is 1 if any grid disagrees.
"Tossed" points lie exactly on missing nodes, where rounding decides what either program gives.
"""

import sys
import warnings
from pathlib import Path

import pyproj
import tifffile

import sphpipe
from tests.formats.grids.proj_oracle import TOLERANCE, compare


def is_vertical(path: Path) -> bool:
    if path.suffix != ".tif":
        return path.suffix == ".gtx"
    with tifffile.TiffFile(path) as tiff:
        return ">VERTICAL_OFFSET" in tiff.pages[0].tags.valueof("GDAL_METADATA", "")


def main(folder: Path) -> bool:
    pyproj.network.set_network_enabled(False)
    warnings.simplefilter("ignore", sphpipe.SphpipeWarning)
    print(
        f"{'grid':48}{'points':>8}{'worst, m':>10}{'only PROJ':>11}{'only here':>11}{'tossed':>8}"
    )
    results = []
    for path in filter(is_vertical, sorted(folder.resolve().iterdir())):
        results.append(x := compare(path, sphpipe.build(path, method="linear")))
        print(
            f"{path.name:48}{x.points:8}{x.worst:10.1e}{x.only_proj:11}{x.only_here:11}{x.tossed:8}",
            flush=True,
        )
    points, worst, only_proj, only_here, tossed = zip(*results, strict=True)
    print(
        f"{len(results)} grids, {sum(points):,} points with both values, largest difference "
        f"{max(worst):.1e} m. Only PROJ {pyproj.proj_version_str} has a value at "
        f"{sum(only_proj):,} points, and only sphpipe at {sum(only_here):,}. Besides, "
        f"PROJ's value is not matched at {sum(tossed):,} points that lie exactly on a jump."
    )
    return max(worst) <= TOLERANCE and not any(only_proj)


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1])))
