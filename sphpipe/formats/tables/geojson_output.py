"""Writing a table as GeoJSON. Features that came from GeoJSON keep all their members."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np

from sphpipe.coordinates.systems import horizontal_part, parse_crs
from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.files.output import written
from sphpipe.formats.tables.crs import Crs, are_same, urn, wgs84
from sphpipe.formats.tables.edit import Addition, Change, Edit, Replacement, level_box, new_numbers
from sphpipe.formats.tables.flat import FeatureEncoder, warn_of_further_axes, warn_of_lost_axis
from sphpipe.formats.tables.geojson import Features
from sphpipe.formats.tables.geopackage import GeoPackageLayer
from sphpipe.formats.tables.table import PointTable
from sphpipe.formats.tables.typed import origins


def write_geojson(
    target: Location, table: PointTable, edit: Edit, changes: Iterable[Change]
) -> None:
    """Write a FeatureCollection, with a feature on each line. The tags become members of it."""
    sources, new_crs = origins(table), edit.crs if isinstance(edit, Replacement) else None
    if collections := [each.collection for each in sources if isinstance(each, Features)]:
        members = {key: value for key, value in collections[0].items() if key != "features"}
        if len(collections) > 1:
            members.pop("bbox", None)
        own = chain.from_iterable(each["features"] for each in collections)
        pairs, names = zip(own, new_numbers(changes), strict=True), table.names
        features = (_edited(feature, numbers, edit, names) for feature, numbers in pairs)
    else:
        encoder = FeatureEncoder.of(table, edit, target)
        members = {"type": "FeatureCollection"} | ({"name": sources[0].name} if sources else {})
        if not new_crs:
            members |= _crs_member(encoder.geometry.crs, encoder.geometry.has_z, target)
        key = (
            sources[0].key if len(sources) == 1 and isinstance(sources[0], GeoPackageLayer) else ""
        )
        features = (x for change in changes for x in _features(encoder, change, key, target))
    members |= edit.tags
    if new_crs:
        stated = _crs_member(_by_codes(new_crs), True, target)
        members = {key: x for key, x in members.items() if stated or key != "crs"}
        members |= level_box(members) | stated
    with written(target) as file:
        file.write(_json(members)[:-1] + b', "features": [')
        for number, feature in enumerate(features):
            file.write((b",\n" if number else b"\n") + _json(feature))
        file.write(b"\n]}\n")


def _json(member: Any) -> bytes:
    # Half of a surrogate pair goes back into the escape that it came from.
    return json.dumps(member, ensure_ascii=False).encode(errors="backslashreplace")


def _edited(
    feature: dict[str, Any], numbers: list[float], edit: Edit, names: Sequence[str]
) -> dict[str, Any]:
    """One of the input's features with its new numbers. `names` are the input's columns."""
    own, cells = feature.get("properties") or {}, list(map(_plain, numbers))
    if isinstance(edit, Addition):
        return feature | {"properties": own | dict(zip(edit.names, cells, strict=True))}
    if edit.geometry and cells:
        point = feature["geometry"]
        x, y, _, *more = point["coordinates"]
        position = [x, y] if cells[0] is None else [x, y, *cells, *more]
        point = point | level_box(point) | {"coordinates": position}
        return feature | level_box(feature) | {"geometry": point}
    if (old := names[edit.index]) not in own:
        return feature
    if cells:
        as_text = isinstance(own[old], str) and cells[0] is not None
        own = own | {old: str(cells[0]) if as_text else cells[0]}
    return feature | {"properties": {edit.name if k == old else k: x for k, x in own.items()}}


def _crs_member(crs: Crs | None, has_z: bool, target: Location) -> dict[str, Any]:
    """GeoJSON's older ``crs`` member, which GDAL reads; empty if RFC 7946's default is right."""
    if crs is None:
        return {"crs": None}
    if are_same(crs, wgs84(has_z)):
        return {}
    if (name := urn(crs)) is None:
        raise InputError(
            f"{target}: GeoJSON cannot name the reference system {crs.get('name')!r}, "
            "which has no code. End the output in .gpkg or .parquet."
        )
    return {"crs": {"type": "name", "properties": {"name": name}}}


def _by_codes(crs: Crs) -> Crs:
    """A system as EPSG's codes give it, if they do. Heights without a code are left to the tags."""
    whole = parse_crs(crs)
    parts = [x.to_epsg() for x in whole.sub_crs_list or [whole]]
    codes = parts if all(parts) else [horizontal_part(whole).to_epsg()]
    return parse_crs("EPSG:" + "+".join(map(str, codes))).to_json_dict() if all(codes) else crs


def _features(
    encoder: FeatureEncoder, change: Change, key: str, target: Location
) -> Iterator[dict[str, Any]]:
    rows, geometry = encoder.encode(change), encoder.geometry
    if geometry.types and all(kind.startswith("Point") for kind in geometry.types):
        axes = geometry.points(rows, change.block.place)
        warn_of_further_axes(axes, 3)
        shapes = [
            None
            if math.isnan(x + y)
            else {"type": "Point", "coordinates": [x, y] if math.isnan(z) else [x, y, z]}
            for x, y, z in axes[:3].T.tolist()
        ]
    else:
        shapely = needed("shapely", "geo", target, "writing")
        read = shapely.from_wkb(geometry.cells(rows).to_pylist())
        # GeoJSON has no M, and would show it as Z.
        solid = shapely.from_wkb(shapely.to_wkb(read, output_dimension=3))
        plain = np.where(shapely.has_z(read), solid, shapely.force_2d(read))
        if (shapely.get_coordinate_dimension(read) > shapely.get_coordinate_dimension(plain)).any():
            warn_of_lost_axis("M")
        shapes = [shape.__geo_interface__ if shape else None for shape in plain]
    for row, shape in zip(rows.drop_columns(geometry.name).to_pylist(), shapes, strict=True):
        identity = {"id": row.pop(key)} if key else {}
        yield {"type": "Feature", **identity, "properties": _plain(row), "geometry": shape}


def _plain(value: Any) -> Any:
    """A cell as JSON can hold it."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Decimal) and Decimal(repr(float(value))) == value:
        return float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)
