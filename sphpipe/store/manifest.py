"""Everything about a field but its values, and the JSON that holds it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sphpipe.grids.geometry import Axis, Grid
from sphpipe.grids.region import Region
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.window import Kernel, Window
from sphpipe.store.description import Description, Dimension
from sphpipe.store.packing import Packing
from sphpipe.store.tiled_array import TiledArray

Json = dict[str, Any]
_ARRAYS = ("table", "prefilter")


@dataclass(frozen=True)
class Accuracy:
    """The terms of the error bound that do not depend on the kernel, in the field's units.

    `peak` is the largest absolute value on the stored grid, and `outer_peak` a bound on it over the
    whole sphere if only a region is stored. The errors are those of `SampledGrid`. Only a
    part of a layered store has `layer_peaks`.
    """

    peak: float
    node_error: float
    source_error: float
    pole_error: float
    outer_peak: float = 0.0
    layer_peaks: Sequence[float] = ()

    @property
    def whole_peak(self) -> float:
        return max(self.peak, self.outer_peak)

    def bound(self, kernel: Kernel) -> float:
        """Bound on ``abs(value − truth)``, anywhere, with this kernel."""
        of_sum = kernel.error * (self.whole_peak + self.node_error)
        return of_sum + kernel.norm * self.node_error + self.source_error


@dataclass(frozen=True, eq=False)
class Manifest:
    """What a reader needs to turn a store's chunks into values."""

    description: Description
    array: TiledArray
    eps: float | None
    accuracy: Accuracy
    tolerance: float | None = None

    @property
    def error_bound(self) -> float:
        return self.accuracy.bound(self.array.kernel)

    def to_json(self) -> Json:
        return description_json(self.description) | {
            "eps": self.eps,
            "tolerance": self.tolerance,
            "accuracy": asdict(self.accuracy),
            "sheet": _array_json(self.array),
        }

    @classmethod
    def from_json(cls, json: Json) -> Manifest:
        array, accuracy = _array(json["sheet"]), Accuracy(**json["accuracy"])
        return cls(description_of(json), array, json["eps"], accuracy, json["tolerance"])


def description_json(description: Description) -> Json:
    return {
        "name": description.name,
        "units": description.units,
        "degree": description.degree,
        "dimensions": [_dimension_json(dimension) for dimension in description.dimensions],
        "attrs": dict(description.attrs),
        "facts": dict(description.provenance),
    }


def description_of(json: Json) -> Description:
    dimensions = tuple(map(_dimension, json["dimensions"]))
    name, units, degree = json["name"], json["units"], json["degree"]
    return Description(name, units, degree, dimensions, json["attrs"], json["facts"])


def digest(content: Any) -> str:
    """A checksum of JSON content that does not depend on its layout."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _dimension_json(dimension: Dimension) -> Json:
    json: Json = {"name": dimension.name, "size": dimension.size, "attrs": dict(dimension.attrs)}
    if (labels := dimension.labels) is not None:
        plain = labels.astype(np.int64) if labels.dtype.kind in "mM" else labels
        dtype = "str" if labels.dtype.kind in "OUT" else labels.dtype.name
        json |= {"dtype": dtype, "labels": plain.tolist()}
    return json


def _dimension(json: Json) -> Dimension:
    labels = np.array(json["labels"], json["dtype"]) if "labels" in json else None
    return Dimension(json["name"], json["size"], labels, json["attrs"])


def _array_json(array: TiledArray) -> Json:
    tiling, kernel = array.tiling, array.kernel
    json: Json = {
        "key": array.key,
        "shape": list(array.shape),
        "odd": array.odd,
        "kernel": kernel.name,
    }
    json["region"] = asdict(array.region) if array.region else None
    json["packing"] = asdict(array.packing) if array.packing else None
    for k, name in enumerate(("lat", "lon")):
        window = getattr(kernel, name)
        json[name] = asdict(getattr(tiling.grid, name)) | {
            "tile": tiling.tile_shape[k],
            "halo": tiling.halo[k],
            "window": asdict(window) | {key: getattr(window, key).tolist() for key in _ARRAYS},
        }
    return json


def _array(json: Json) -> TiledArray:
    lat, lon = axes = json["lat"], json["lon"]
    grid = Grid(*(Axis(a["origin"], a["period"], a["start"], a["count"]) for a in axes))
    tiling = Tiling(grid, (lat["tile"], lon["tile"]), (lat["halo"], lon["halo"]))
    windows = [
        Window(**a["window"] | {key: np.array(a["window"][key], float) for key in _ARRAYS})
        for a in axes
    ]
    # The compiled sum trusts these, and would read outside a tile without them.
    for window, halo, tile in zip(windows, tiling.halo, tiling.tile_shape, strict=True):
        if not 0 < window.halo <= halo or len(window.table) % 2 or tile < 1:
            raise ValueError("the window does not fit the tiles")
    region = json["region"] and Region(**json["region"])
    packing = json["packing"] and Packing(**json["packing"])
    shape = tuple(json["shape"])
    return TiledArray(
        json["key"],
        shape,
        tiling,
        Kernel(windows[0], windows[1], json["kernel"]),
        region,
        packing,
        json["odd"],
    )
