"""The values behind a field's map."""

from __future__ import annotations

from typing import Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.tables import value_columns
from sphpipe.grids.region import Region
from sphpipe.models.quantities import ELEMENTS
from sphpipe.plots.maps import draw_map, pixel_centres
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.points import Points

# Values of all layers that are held at once.
_VALUES_AT_ONCE = 1 << 23


def map_of(
    axes: Any, evaluator: Evaluator, region: Region, layer: str | None, constants: Points
) -> None:
    names, units = value_columns(evaluator.description, None), evaluator.description.units
    chosen = [k for k, name in enumerate(names) if f"_{name}".endswith(f"_{layer}")]
    if layer is not None and len(chosen) != 1:
        raise InputError(f"layer={layer!r} does not pick one of {', '.join(names[:20])}.")
    index = 0 if layer is None else chosen[0]
    lat, lon = pixel_centres(region)
    rows = max(_VALUES_AT_ONCE // (len(names) * len(lon)), 1)
    bands = (
        evaluator({"lat": lat[k : k + rows, None], "lon": lon, **constants})
        for k in range(0, len(lat), rows)
    )
    values = np.vstack([band.reshape(len(names), -1, len(lon))[index].copy() for band in bands])
    if names[index].endswith(ELEMENTS[:2]):
        units = "degrees"
    title = ", ".join([names[index], *(f"{name} {value}" for name, value in constants.items())])
    draw_map(axes, values, region, title, units)
