"""Converts a LAS, LAZ or COPC file through laspy, a run of points at a time."""

from __future__ import annotations

import shutil
import struct
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.table import explained
from sphpipe.heights.conversion import Conversion, ConversionOptions, ShiftCounts
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.las_records import (
    append_extended,
    has_math_transform,
    is_copc,
    record_system,
    stated_system,
    verbatim_header,
)

_POINTS = 1 << 20


def convert_point_cloud(
    source: Location,
    target: Location,
    geoid: GeoidField,
    request: ConversionOptions,
    advance: Callable[[float], None],
) -> tuple[ShiftCounts, list[str]]:
    """Write the points with their heights shifted. Returns the tally and notes."""
    laspy = needed("laspy", "lidar", source)
    compressed = target.name.lower().endswith(".laz")
    if compressed or source.name.lower().endswith(".laz"):
        needed("lazrs", "lidar", source)
    faults = laspy.LaspyException, RuntimeError, ValueError, struct.error
    with (
        source.open() as file,
        explained(source, "LAS or LAZ", "If it is damaged, fetch it again.", faults),
        laspy.open(file, closefd=False, read_evlrs=False) as reader,
    ):
        header, tally = verbatim_header(reader.header, file), ShiftCounts()
        crs, stated, notes = stated_system(header, str(source))
        conversion = Conversion.of(geoid, request, crs, stated, str(source))
        conversion.notes.extend(notes)
        if has_math_transform(header):
            conversion.notes.append(
                f"{source} has a math transform record. It is kept, but N is taken at the "
                "coordinates as they are stored. If it moves them, apply it first."
            )
        if is_copc(reader.header):
            conversion.notes.append(
                f"{source} is COPC, and comes out as plain {'LAZ' if compressed else 'LAS'}, "
                "without its index. To get COPC again, run untwine or PDAL on the result."
            )
        record_system(header, conversion)
        with written(target) as out:
            # Text that is not ASCII is then written as it was read.
            with laspy.open(
                out,
                "w",
                header=header,
                do_compress=compressed,
                closefd=False,
                encoding_errors="ignore",
            ) as writer:
                for points in reader.chunk_iterator(_POINTS):
                    if not len(points):
                        break
                    tally += _shift(points, conversion)
                    advance(len(points) / header.point_count)
                    # The rest is only counted, for the message.
                    if not (tally.outside and request.outside == "raise"):
                        writer.write_points(points)
                if (count := tally.count + tally.outside) != header.point_count:
                    raise InputError(
                        f"{source} has {count:,} of its {header.point_count:,} points. It was cut "
                        "short: fetch it again."
                    )
            blank = "flagged as withheld, and not shifted"
            conversion.notes.extend(conversion.outside_notes(tally, "points", blank))
            append_extended(header, file, out)
            out.flush()
            _copy_waveform_file(header, source, target)
    return tally, conversion.notes


def _shift(points: Any, conversion: Conversion) -> ShiftCounts:
    """Shift the points' heights by whole steps, so that the way back restores them exactly."""
    x, y = (np.ascontiguousarray(points.array[name]) for name in "XY")
    scales, offsets = points.scales, points.offsets
    steps = conversion.at_points(x, y, scales, offsets)

    def position(k: int) -> tuple[float, float]:
        return x[k] * scales[0] + offsets[0], y[k] * scales[1] + offsets[1]

    tally = conversion.tally(steps, None, position)
    if tally.outside:
        lacking = np.isnan(steps)
        steps[lacking] = 0
        if conversion.request.outside == "nan":
            points.withheld = np.asarray(points.withheld, bool) | lacking
    steps *= conversion.factor / scales[2]
    np.rint(steps, out=steps)
    steps += points.array["Z"]
    if steps.min() < -(2**31) or steps.max() >= 2**31:
        raise InputError(
            f"{conversion.place}: a shifted height does not fit the file's Z scale, {scales[2]:g}, "
            f"and offset, {offsets[2]:g}. Rescale the file first."
        )
    points.array["Z"] = steps
    return tally


def _copy_waveform_file(header: Any, source: Location, target: Location) -> None:
    """Waveforms in a file of their own are found by the name of the points' file."""
    if not header.global_encoding.waveform_data_packets_external:
        return
    for ending in (".wdp", ".wdz"):
        old, new = (x.sibling(PurePath(x.name).stem + ending) for x in (source, target))
        if old != new and old.exists():
            with old.open() as file, written(new) as copy:
                shutil.copyfileobj(file, copy, 1 << 22)
