"""Points in GeoJSON.

The document is read as plain JSON, since GDAL would rewrite its dates, ids and nested members.
"""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.names import Choices
from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.tables.crs import Crs, parsed, wgs84
from sphpipe.formats.tables.geometry_column import Geometry, write_points
from sphpipe.formats.tables.table import Place
from sphpipe.formats.tables.typed import TypedTable, batches_of, typed_column, unused_name

# Features may also follow each other, on lines or after record separators (RFC 8142).
_GAP = re.compile(r"[\s\x1e]*")


@dataclass(frozen=True)
class Features:
    """The `Origin` of a GeoJSON table."""

    collection: dict[str, Any]
    rows: pa.Table
    source: str

    @property
    def name(self) -> str:
        return str(self.collection.get("name") or "")

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        return batches_of(self.rows, lambda index: f"{self.source}, feature {index + 1}")


def open_geojson(location: Location, angles: Choices, encoding: str | None) -> TypedTable:
    """The features' ids, properties and geometries as columns."""
    source = str(location)
    collection = _collection(_documents(location, encoding), source)
    features = collection["features"]
    properties = [feature.get("properties") or {} for feature in features]
    names = list(dict.fromkeys(name for each in properties for name in each))
    columns = {name: [each.get(name) for each in properties] for name in names}
    if any("id" in feature for feature in features):
        columns = {unused_name("id", names): [each.get("id") for each in features]} | columns
    arrays = {name: typed_column(cells, _text) for name, cells in columns.items()}
    cells, types = _geometries([feature.get("geometry") for feature in features], source)
    crs = _crs(collection, any(" Z" in kind for kind in types), source)
    geometry = Geometry(unused_name("geometry", list(arrays)), "WKB", types, crs)
    rows = pa.table(arrays | {geometry.name: cells}, metadata=geometry.metadata())
    origin = Features(collection, rows, source)
    return TypedTable(source, rows.schema, rows.num_rows, origin).finding(angles)


def _documents(location: Location, encoding: str | None) -> list[Any]:
    try:
        text = location.read().decode(encoding or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError):
        raise InputError(
            f"{location} is not in {encoding or 'UTF-8'}. Name its code page, as in "
            "--encoding cp1252."
        ) from None
    documents, end, decoder = [], 0, json.JSONDecoder()
    try:
        while (gap := _GAP.match(text, end)) and gap.end() < len(text):
            document, end = decoder.raw_decode(text, gap.end())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{location}, line {error.lineno}, column {error.colno}: the JSON is faulty or cut "
            f"short ({error.msg}). Correct it, or fetch the file again."
        ) from None
    return documents


def _collection(documents: list[Any], source: str) -> dict[str, Any]:
    collection = documents[0]
    if len(documents) > 1 or not _is(collection, "FeatureCollection"):
        if len(documents) == 1 and _is(collection, "Point"):
            documents = [{"type": "Feature", "properties": {}, "geometry": collection}]
        stated = {"crs": collection["crs"]} if "crs" in collection else {}
        collection = {"type": "FeatureCollection", **stated, "features": documents}
    features = collection.get("features")
    for number, feature in enumerate(features if isinstance(features, list) else [None], 1):
        if not _is(feature, "Feature") or not isinstance(feature.get("properties") or {}, dict):
            raise InputError(
                f"{source} is JSON, but item {number} is not a GeoJSON Feature. Save the points "
                "as a FeatureCollection, or as CSV."
            )
    return collection


def _is(member: Any, kind: str) -> TypeGuard[dict[str, Any]]:
    return isinstance(member, dict) and member.get("type") == kind


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _geometries(geometries: Sequence[Any], source: str) -> tuple[pa.Array, tuple[str, ...]]:
    """The geometries in well-known binary, and their types."""
    axes, others, types = np.full((3, len(geometries)), np.nan), {}, set()
    for index, geometry in enumerate(geometries):
        if _is(geometry, "Point") and _is_position(position := geometry.get("coordinates")):
            axes[: min(len(position), 3), index] = position[:3]
            types.add("Point" if np.isnan(axes[2, index]) else "Point Z")
        elif geometry:
            shapely = needed("shapely", "geo", source)
            shape = shapely.from_geojson(json.dumps(geometry), on_invalid="ignore")
            if shape is None:
                raise InputError(
                    f"{source}, feature {index + 1}: {_text(geometry)[:80]} is not a geometry. "
                    "Give a Point two or three numbers, or make the geometry null."
                )
            others[index] = shapely.to_wkb(shape, flavor="iso")
            types.add(shape.geom_type + " Z" * shape.has_z)
    flat, solid = write_points(*axes[:2]).to_pylist(), write_points(*axes).to_pylist()
    cells = [
        others.get(index, flat[index] if lacks_z else solid[index])
        for index, lacks_z in enumerate(np.isnan(axes[2]).tolist())
    ]
    return pa.array(cells, pa.binary()), tuple(sorted(types))


def _is_position(position: Any) -> TypeGuard[list[Any]]:
    return (
        isinstance(position, list)
        and len(position) != 1
        and all(axis is None or type(axis) in (int, float) for axis in position)
    )


def _crs(collection: dict[str, Any], has_z: bool, source: str) -> Crs | None:
    """The reference system of a FeatureCollection, or None if it is undefined.

    RFC 7946 fixes WGS 84, with Z above the ellipsoid. Older files may name another system.
    """
    if "crs" not in collection:
        return wgs84(has_z)
    stated = collection["crs"].get("properties") if isinstance(collection["crs"], dict) else None
    if not isinstance(stated, dict):
        return None
    name = f"EPSG:{stated['code']}" if "code" in stated else stated.get("name")
    return parsed(str(name) if name else None, source)
