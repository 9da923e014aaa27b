"""A table's geometries as plain columns, for formats that have no type for them."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.buffers import from_numbers
from sphpipe.coordinates.names import ANGLES, candidates
from sphpipe.errors import warn
from sphpipe.extras import needed
from sphpipe.formats.tables.crs import HEIGHT, LAT, LON
from sphpipe.formats.tables.geometry_column import Geometry
from sphpipe.formats.tables.table import Block, PointTable

_SOURCE = "The input"


def primary_geometry(table: PointTable) -> Geometry | None:
    """The table's own geometries, whether or not they give the coordinates."""
    geometry = Geometry.of(table.schema, _SOURCE)
    return geometry and replace(geometry, has_z=geometry.has_z or HEIGHT in _added(table))


def _added(table: PointTable) -> tuple[str, ...]:
    return table.names[len(table.schema) :]


@dataclass(frozen=True)
class Flattener:
    """Turns the points that were evaluated into numbers, and other geometries into WKT."""

    schema: pa.Schema
    points: Geometry | None
    others: dict[str, Geometry]
    dropped: frozenset[str]

    @classmethod
    def of(cls, table: PointTable, without_primary: bool = False) -> "Flattener":
        """The flattener for a table. ``without_primary`` leaves out the primary geometry."""
        geometries = Geometry.all_of(table.schema, _SOURCE)
        dropped = {each.covering for each in geometries if each.covering}
        points = primary_geometry(table) if _added(table) and not without_primary else None
        if geometries and without_primary:
            dropped.add(geometries[0].name)
        others = {x.name: x for x in geometries[bool(points) :] if x.encoding == "WKB"}
        # The usual names, unless they would stand beside other latitudes and longitudes.
        rivals = any(candidates(table.schema.names, role) for role in ANGLES)
        renamed = (
            {} if rivals or "x" in table.reader.angles else {LON: "longitude", LAT: "latitude"}
        )
        fields = []
        for field in table.schema:
            if points and field.name == points.name:
                fields += [pa.field(renamed.get(name, name), pa.float64()) for name in points.names]
            elif field.name not in dropped:
                fields.append(pa.field(field.name, pa.string()) if field.name in others else field)
        return cls(pa.schema(fields), points, others, frozenset(dropped))

    def rows(self, block: Block) -> pa.Table:
        """The block's columns in the `schema`."""
        rows, columns = block.to_arrow(), []
        for name, cells in zip(rows.schema.names, rows.columns, strict=True):
            if self.points and name == self.points.name:
                axes = self.points.points(rows, block.place)
                warn_of_further_axes(axes, len(self.points.names))
                columns += [from_numbers(x, np.isnan(x)) for x in axes[: len(self.points.names)]]
            elif name not in self.dropped:
                columns.append(_wkt(self.others[name], rows) if name in self.others else cells)
        return pa.Table.from_arrays(columns, schema=self.schema)


def warn_of_further_axes(axes: np.ndarray, kept: int) -> None:
    """Warn if points have numbers beyond the first ``kept`` of X, Y, Z and M."""
    for name, axis in zip("XYZM"[kept:], axes[kept:], strict=True):
        if not np.isnan(axis).all():
            warn_of_lost_axis(name)


def warn_of_lost_axis(name: str) -> None:
    """Warn that the output has no place for the geometries' Z or M."""
    warn(f"The output lacks the geometries' {name}. To keep it, write the input's own format.")


def _wkt(geometry: Geometry, rows: pa.Table) -> pa.Array:
    shapely = needed("shapely", "geo", f"Column {geometry.name!r}", "converting")
    shapes = shapely.from_wkb(geometry.cells(rows).to_pylist())
    return pa.array(shapely.to_wkt(shapes, rounding_precision=-1), pa.string())
