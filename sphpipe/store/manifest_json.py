"""A `Manifest` as the JSON of the store formats, which docs/store.md describes.

There are two layouts. A plain field is one group, with its term's array. Any other is a group of
such groups, one for each term. Format 2 adds entries, which are left out where they have
the value that format 1 implies.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from sphpipe.grids.geometry import Axis, Grid, Region
from sphpipe.grids.lattice import Lattice, NodeAxis
from sphpipe.grids.tiling import Tiling
from sphpipe.kernels.local import HALO, LocalKernel
from sphpipe.kernels.window import Kernel, Window
from sphpipe.models.ellipsoid import Ellipsoid
from sphpipe.models.quantities import QUANTITIES
from sphpipe.models.timing.bases import TimeBasis
from sphpipe.store.description import Description, Dimension, Provenance
from sphpipe.store.manifest import Accuracy, Formula, Manifest, Term
from sphpipe.store.tiled_array import Packing, TiledArray

Json = dict[str, Any]
_ARRAYS = ("table", "prefilter")
_FIGURES = ("eps", "tolerance", "peak", "error_bound")
_IMPLIED = {
    "step_error": 0,
    "roughness": (),
    "compressed": True,
    "node_shape": [],
    "radial": False,
    "first_chebyshev": 0,
}


def _stated(json: Json) -> Json:
    """The entries, without those that format 1 implies."""
    return {key: x for key, x in json.items() if key not in _IMPLIED or x != _IMPLIED[key]}


def manifest_json(manifest: Manifest) -> Json:
    """The ``sphpipe`` attribute of a finished store."""
    if manifest.is_plain:
        (term,) = manifest.terms
        return term_json(term) | {"seal": term.checksum}
    parts = [
        {"name": term.name, "low": term.heights[0], "high": term.heights[1], "timed": term.timed}
        | {"manifest": term_json(term), "seal": term.checksum}
        | _stated({"first_chebyshev": term.first_polynomial})
        for term in manifest.terms
    ]
    figures = {key: getattr(manifest, key) for key in _FIGURES}
    layout = {"formula": manifest.formula and formula_json(manifest.formula), "parts": parts}
    return description_json(manifest.description) | figures | layout


def read_manifest(content: Json) -> Manifest:
    """The manifest of either layout. Raises KeyError, TypeError or ValueError if it is damaged."""
    if "formula" not in content:
        return Manifest.of_term(_term(content, content["seal"]))
    terms = tuple(
        replace(
            _term(part["manifest"], part["seal"]),
            name=part["name"],
            heights=(part["low"], part["high"]),
            timed=part["timed"],
            first_polynomial=part.get("first_chebyshev", 0),
        )
        for part in content["parts"]
    )
    formula = _formula(content["formula"]) if content["formula"] or len(terms) < 2 else None
    figures = (content[key] for key in _FIGURES)
    return Manifest(_description(content), terms, formula, *figures)


def term_json(term: Term) -> Json:
    """A term as JSON: its description, its accuracy and the layout of its array."""
    return description_json(term.description) | {
        "eps": term.eps,
        "tolerance": term.tolerance,
        "accuracy": _stated(asdict(term.accuracy)),
        "sheet": array_json(term.array),
    }


def _term(json: Json, checksum: int) -> Term:
    array, accuracy = _array(json["sheet"]), Accuracy(**json["accuracy"])
    return Term(
        _description(json), array, accuracy, json["eps"], json["tolerance"], checksum=checksum
    )


def formula_json(formula: Formula) -> Json:
    """A formula as JSON, with its time basis and low degrees."""
    basis, low_degrees = formula.time_basis, formula.low_degrees
    return {
        "quantity": formula.quantity,
        "ellipsoid": asdict(formula.ellipsoid),
        "radius": formula.radius,
        "heights": list(formula.heights),
        "law": basis and basis.to_json(),
        # For other readers, which could not compute these bounds to the last digit.
        "sizes": basis and basis.sizes.tolist(),
        "region": formula.region and asdict(formula.region),
        "gains": list(formula.gains),
        "offset": formula.offset,
        "low_degrees": [low_degrees.real.tolist(), low_degrees.imag.tolist()],
    } | _stated({"radial": formula.radial})


def _formula(json: Json) -> Formula:
    if json["quantity"] not in QUANTITIES:
        raise ValueError(f"unknown quantity {json['quantity']!r}; a newer sphpipe may know it")
    real, imaginary = np.array(json["low_degrees"], float)
    return Formula(
        json["quantity"],
        Ellipsoid(**json["ellipsoid"]),
        json["radius"],
        tuple(json["heights"]),
        json["law"] and TimeBasis.from_json(json["law"]),
        json["region"] and Region(**json["region"]),
        tuple(json["gains"]),
        json["offset"],
        real + 1j * imaginary,
        json.get("radial", False),
    )


def description_json(description: Description) -> Json:
    """A field's name, units, dimensions and provenance as JSON."""
    return {
        "name": description.name,
        "units": description.units,
        "degree": description.degree,
        "dimensions": [_dimension_json(dimension) for dimension in description.dimensions],
        "attrs": dict(description.attrs),
        "facts": description.provenance.to_json(),
    }


def _description(json: Json) -> Description:
    dimensions = tuple(map(_dimension, json["dimensions"]))
    name, units, degree = json["name"], json["units"], json["degree"]
    return Description(
        name, units, degree, dimensions, json["attrs"], Provenance.of_json(json["facts"])
    )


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


def array_json(array: TiledArray) -> Json:
    """An array's grid, tiles and kernel as JSON."""
    tiling, kernel = array.tiling, array.kernel
    json: Json = {
        "key": array.key,
        "shape": list(array.shape),
        "odd": array.odd,
        "kernel": kernel.name,
    }
    json["region"] = asdict(array.region) if array.region else None
    json["packing"] = _stated(asdict(array.packing)) if array.packing else None
    json |= _stated({"node_shape": list(array.node_shape)})
    for k, name in enumerate(("lat", "lon")):
        axis, window = getattr(tiling.grid, name), getattr(kernel, name)
        json[name] = {each.name: getattr(axis, each.name) for each in fields(axis)}
        json[name] |= {"tile": tiling.tile_shape[k], "halo": tiling.halo[k]}
        if not isinstance(kernel, LocalKernel):
            tables = {key: getattr(window, key).tolist() for key in _ARRAYS}
            json[name]["window"] = asdict(window) | tables
    if isinstance(kernel, LocalKernel) and isinstance(tiling.grid, Lattice):
        json |= {"gaps": kernel.gaps, "rounding": kernel.rounding, "crs": tiling.grid.crs}
    return json


def _array(json: Json) -> TiledArray:
    lat, lon = json["lat"], json["lon"]
    grid, kernel = _local_layout(json) if "gaps" in json else _regular_layout(json)
    tiling = Tiling(grid, (lat["tile"], lon["tile"]), (lat["halo"], lon["halo"]))
    windows = kernel.lat, kernel.lon
    # The compiled sum trusts these, and would read outside a tile without them.
    for window, halo, tile in zip(windows, tiling.halo, tiling.tile_shape, strict=True):
        if not 0 < window.halo <= halo or len(window.table) % 2 or tile < 1:
            raise ValueError("the window does not fit the tiles")
    region = json["region"] and Region(**json["region"])
    packing = json["packing"] and Packing(**json["packing"])
    if packing and packing.dtype not in (
        ("int32", "int64") if packing.compressed else ("int16", "int32")
    ):
        raise ValueError(f"unknown type {packing.dtype!r}")
    shape, stack = tuple(json["shape"]), tuple(json.get("node_shape", ()))
    if stack and (len(stack) != 2 or min(stack) < 1 or max(stack) < 2 or kernel.lon.taps < 4):
        raise ValueError("the stack does not fit the window")
    return TiledArray(json["key"], shape, tiling, kernel, region, packing, json["odd"], stack)


def _regular_layout(json: Json) -> tuple[Grid, Kernel]:
    axes = json["lat"], json["lon"]
    lat, lon = (
        Window(**a["window"] | {key: np.array(a["window"][key], float) for key in _ARRAYS})
        for a in axes
    )
    grid = Grid(*(Axis(a["origin"], a["period"], a["start"], a["count"]) for a in axes))
    return grid, Kernel(lat, lon, json["kernel"])


def _local_layout(json: Json) -> tuple[Grid, Kernel]:
    axes = []
    for a in (json["lat"], json["lon"]):
        whole = NodeAxis.of(
            np.array(a["coordinates"], float), a["extent"], tuple(a["closed"]), a["turn"]
        )
        nodes, (low, high) = whole.array, whole.extent
        held = HALO <= a["start"] < a["start"] + a["count"] <= len(nodes) - HALO
        cropped = a["count"] < whole.count and not json["region"]
        if cropped or not (
            held and (np.diff(nodes) > 0).all() and nodes[1] <= low < high < nodes[-1]
        ):
            raise ValueError("the nodes do not fit the tiles")
        axes.append(replace(whole, start=a["start"], count=a["count"]))
    kernel = LocalKernel.stored(json["kernel"], json["gaps"], json["rounding"])
    return Lattice(axes[0], axes[1], json["crs"]), kernel
