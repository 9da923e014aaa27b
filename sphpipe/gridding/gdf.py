"""Writes the text grids of the ICGEM calculation service, with its names and units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray
from sphpipe.field.inputs.tables import value_columns
from sphpipe.gridding.sheet import Sheet
from sphpipe.models.quantities import MGAL

_FUNCTIONALS = {
    "potential": "potential_ell",
    "gravitation": "gravitation_ell",
    "gravity": "gravity_ell",
    "height_anomaly": "height_anomaly_ell",
}
_UNITS = {"m": "meter", "mGal": "mgal", "m2 s-2": "m**2/s**2"}
_VALUES_AT_ONCE = 1 << 18


def write_gdf(sheet: Sheet, path: Path, allowed: float) -> float:
    """Write one line for each node, from north to south, and return the error bound.

    As at ICGEM, gravity and gravitation are the vector's size in mGal. Any other field has a column
    for each layer.
    """
    known, nodes, bound = sheet.description, sheet.nodes, sheet.bound
    quantity = None if known.provenance.derivative else known.provenance.quantity
    functional = _FUNCTIONALS.get(quantity or "", known.name)
    names = ["_".join(name.split()) for name in value_columns(known, functional)]
    units = _UNITS.get(known.units, known.units)
    if is_size := quantity in ("gravity", "gravitation"):
        bound = math.sqrt(3) * (bound + 4 * ROUNDOFF * sheet.peak)
        names, units = [functional], "mgal"
    # The mark of a gap lies beyond all values.
    gap = 10.0 ** max(7, math.ceil(math.log10(sheet.peak / MGAL**is_size + 1)) + 1) - 1
    header = _header(sheet, functional, units) | {
        "gapvalue": f"{gap:.17g}",
        "error_bound": f"{bound / MGAL**is_size!r} {units}",
        "grid_format": "long_lat_value",
    }
    lon = [f"{each:17.12f} " for each in np.sort(nodes.x)]
    mark = f"[{units}]".rjust(25)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{key:>20}     {x}\n" for key, x in header.items() if x not in (None, ""))
        file.write(f"\n{'longitude':>17} {'latitude':>16} {' '.join(f'{x:>24}' for x in names)}\n")
        file.write(f"{'[deg.]':>17} {'[deg.]':>16}{mark * len(names)}\n")
        file.write(f"end_of_head {'=' * 60}\n")
        for lat, row in zip(np.sort(nodes.y)[::-1], _rows(sheet), strict=True):
            values = np.linalg.norm(row, axis=0, keepdims=True) / MGAL if is_size else row
            # Seventeen digits give back the same float64.
            rest = f"{lat:16.12f}" + " %24.16e" * len(names) + "\n"
            numbers = np.where(np.isnan(values), gap, values).T.ravel().tolist()
            file.write((rest.join(lon) + rest) % tuple(numbers))
    return bound


def _rows(sheet: Sheet) -> Iterator[FloatArray]:
    """Yield each row, of shape (layer, column)."""
    layers = range(sheet.description.layers)
    rows = max(_VALUES_AT_ONCE // (len(layers) * len(sheet.nodes.x)), 1)
    for strips in zip(*(sheet.strips(layer, rows=rows) for layer in layers), strict=True):
        yield from np.stack(strips, axis=1)


def _header(sheet: Sheet, functional: str, units: str) -> dict[str, Any]:
    known, nodes, (dy, dx) = sheet.description.provenance, sheet.nodes, sheet.nodes.steps

    def number(value: float | None, unit: str = "") -> str | None:
        return None if value is None else f"{float(value)!r} {unit}".strip()

    return {
        "generating_institute": "sphpipe",
        "product_type": "gravity_field" if known.model_kind == "gravity" else None,
        "modelname": known.source and PurePath(known.source).name,
        "max_used_degree": known.degrees and known.top_degree,
        "min_used_degree": known.degrees and (known.degrees[0] or None),
        "tide_system": known.tide_system,
        "functional": functional,
        "unit": units,
        "refsysname": known.ellipsoid,
        "gmrefpot": number(known.ellipsoid_gm, "m**3/s**2"),
        "radiusrefpot": number(known.ellipsoid_radius, "m"),
        "flatrefpot": number(known.ellipsoid_flattening),
        "omegarefpot": number(known.ellipsoid_spin, "1/s"),
        "long_lat_unit": "degree",
        "latlimit_north": number(nodes.y.max()),
        "latlimit_south": number(nodes.y.min()),
        "longlimit_west": number(nodes.x.min()),
        "longlimit_east": number(nodes.x.max()),
        "gridstep": number(dy) if math.isclose(dy, dx) else None,
        "height_over_ell": number(sheet.stated.get("height"), "m"),
        "height_over_geoid": number(sheet.stated.get("height_above_geoid"), "m"),
        "geoid": sheet.stated.get("height_geoid"),
        "frame": sheet.stated.get("frame"),
        "time": sheet.stated.get("time"),
        "latitude_parallels": len(nodes.y),
        "longitude_parallels": len(nodes.x),
        "number_of_gridpoints": len(nodes.y) * len(nodes.x),
    }
