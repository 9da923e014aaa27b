"""The ``geo`` metadata of Parquet files."""

import json
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from sphpipe.formats.tables.crs import parsed
from sphpipe.formats.tables.geometry_column import Geometry, check_alike


def described_schema(file: pq.ParquetFile, source: str) -> pa.Schema:
    """The file's schema, with ``geo`` metadata even if only Parquet's own type marks a geometry."""
    schema = file.schema_arrow
    metadata = schema.metadata or {}
    if b"geo" in metadata:
        return schema
    for column in file.schema:
        if column.physical_type != "BYTE_ARRAY" or column.path not in schema.names:
            continue
        kind = json.loads(column.logical_type.to_json())
        if kind.get("Type") in ("Geometry", "Geography"):
            crs = kind.get("crs") or "OGC:CRS84"
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = metadata.get(crs.partition(":")[2].encode(), b"").decode() or None
            if isinstance(crs, str):
                crs = json.loads(crs) if crs.startswith("{") else crs.replace("srid:", "EPSG:")
            crs = None if crs == "EPSG:0" else parsed(crs, source)
            return schema.with_metadata(metadata | Geometry(column.path, "WKB", (), crs).metadata())
    return schema


def joined_schema(
    common: pa.Schema, schemas: Sequence[pa.Schema], sources: Sequence[str]
) -> pa.Schema:
    """The common schema of several files, with ``geo`` metadata that is true of them all."""
    check_alike(schemas, sources)
    if len(schemas) == 1 or Geometry.of(schemas[0], sources[0]) is None:
        return common
    geo, *others = (json.loads(schema.metadata[b"geo"]) for schema in schemas)
    for name, column in geo["columns"].items():
        # The first file's box would hide the other files' points from a spatial query.
        column.pop("bbox", None)
        listed = [x["columns"].get(name, {}).get("geometry_types") for x in (geo, *others)]
        column["geometry_types"] = sorted({kind for each in listed for kind in each or ()})
        if not all(listed) and not any(" Z" in kind for kind in column["geometry_types"]):
            column["geometry_types"] = []
    return common.with_metadata({**(common.metadata or {}), b"geo": json.dumps(geo).encode()})
