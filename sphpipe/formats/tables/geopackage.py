"""Points in a layer of a GeoPackage."""

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa

from sphpipe.coordinates.names import Choices, candidates
from sphpipe.extras import needed
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import explained
from sphpipe.formats.scratch import on_disk
from sphpipe.formats.tables.crs import parsed
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.table import Place
from sphpipe.formats.tables.typed import BLOCK_ROWS, TypedTable, choose_part


@dataclass(frozen=True)
class GeoPackageLayer:
    """The `Origin` of a GeoPackage's table. ``key`` is its column of feature ids, if it has one."""

    file: LocalPath
    name: str
    key: str
    schema: pa.Schema

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        first = 0
        with _opened(self.file, self.name, self.key) as (_, batches):
            for batch in batches:
                rows = pa.Table.from_arrays(list(map(_stored, batch.columns)), schema=self.schema)
                yield rows, partial(self._place, rows, first)
                first += rows.num_rows

    def _place(self, rows: pa.Table, first: int, index: int) -> str:
        row = f"{self.key} {rows[self.key][index]}" if self.key else f"row {first + index + 1}"
        return f"{self.file}, layer {self.name!r}, {row}"


def open_geopackage(location: Location, angles: Choices, choice: str | None) -> TypedTable:
    """The layer's feature ids, attributes and geometries as columns."""
    pyogrio = needed("pyogrio", "geo", location)
    # GDAL wants the usual ending, and pyogrio takes a ! for the way into an archive.
    if isinstance(location, LocalPath) and re.fullmatch(r"(?i)[^!;?#]*\.gpkg", str(location.path)):
        file = location
    else:
        file = on_disk(location, ".gpkg")
    with explained(file, "a GeoPackage"), _quiet():
        kinds = dict(pyogrio.list_layers(file.path).tolist())

        def with_points() -> list[str]:
            if named := [choice for choice in angles.values() if choice]:
                fields = {name: pyogrio.read_info(file.path, name)["fields"] for name in kinds}
                if found := [name for name in kinds if set(named) <= set(fields[name])]:
                    return found
            return [n for n, kind in kinds.items() if re.match("Point|Unknown", kind or "")] or [
                name
                for name in kinds
                if all(
                    candidates(list(pyogrio.read_info(file.path, name)["fields"]), role)
                    for role in angles
                )
            ]

        name = choose_part(list(kinds), with_points, choice, "layer", str(file))
        info = pyogrio.read_info(file.path, name, force_feature_count=True)
    source = f"{file}, layer {name!r}"
    with _opened(file, name, info["fid_column"]) as (about, batches):
        schema = _schema(batches.schema, about, source)
    layer = GeoPackageLayer(file, name, info["fid_column"], schema)
    return TypedTable(source, schema, info["features"], layer).finding(angles)


@contextmanager
def _opened(file: LocalPath, layer: str, key: str) -> Iterator[tuple[dict[str, Any], Any]]:
    open_arrow = needed("pyogrio", "geo", file).open_arrow
    options = {"return_fids": bool(key), "batch_size": BLOCK_ROWS, "use_pyarrow": True}
    with explained(file, "a GeoPackage"), ExitStack() as stack:
        with _quiet():
            opened = stack.enter_context(open_arrow(file.path, layer, **options))
        yield opened


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence GDAL on other layers' faults, and pyogrio on M, which it drops only from a name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def _stored(cells: pa.Array) -> pa.Array:
    return getattr(cells, "storage", cells)


def _schema(read: pa.Schema, about: dict[str, Any], source: str) -> pa.Schema:
    """The columns without GDAL's notes on them, and the geometry described as in GeoParquet."""
    schema = pa.schema([(x.name, getattr(x.type, "storage_type", x.type)) for x in read])
    if about["geometry_type"] is None:
        return schema
    name, kind = about["geometry_name"], about["geometry_type"]
    notes = (read.field(name).metadata or {}).get(b"ARROW:extension:metadata", b"{}")
    crs = parsed(json.loads(notes).get("crs", about["crs"]), source)
    types = () if kind.startswith("Unknown") else (kind,)
    return schema.with_metadata(Geometry(name, "WKB", types, crs).metadata())
