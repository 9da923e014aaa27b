"""A table's rows for another kind of format: geometries as plain columns, or points as features."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.buffers import from_numbers
from sphpipe.coordinates.names import ANGLES, candidates
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.tables.crs import HEIGHT, LAT, LON, wgs84
from sphpipe.formats.tables.dataset import check_distinct
from sphpipe.formats.tables.edit import ArrowEncoder, Change, Edit, tagged
from sphpipe.formats.tables.geometry_column import Geometry, write_points
from sphpipe.formats.tables.table import Block, PointTable
from sphpipe.formats.tables.typed import unused_name, warn_of_gaps


@dataclass(frozen=True)
class Flattener:
    """Gives the edited rows with their points as numbers, and other geometries as WKT."""

    edited: ArrowEncoder
    schema: pa.Schema
    # The table's own geometries, whether or not they give the coordinates.
    primary: Geometry | None
    points: Geometry | None
    others: dict[str, Geometry]
    dropped: frozenset[str]

    @classmethod
    def of(cls, table: PointTable, edit: Edit, without_primary: bool = False) -> "Flattener":
        """The flattener for a table. ``without_primary`` leaves out the primary geometry."""
        edited, axes = ArrowEncoder.of(table.schema, edit), table.names[len(table.schema) :]
        geometries = Geometry.all_of(edited.schema, "The input")
        dropped = {each.covering for each in geometries if each.covering}
        primary = next((replace(x, has_z=x.has_z or HEIGHT in axes) for x in geometries), None)
        points = primary if axes and not without_primary else None
        if primary and without_primary:
            dropped.add(primary.name)
        others = {x.name: x for x in geometries[bool(points) :] if x.encoding == "WKB"}
        # The usual names, unless they would stand beside other latitudes and longitudes.
        rivals = any(candidates(table.schema.names, role) for role in ANGLES)
        renamed = (
            {} if rivals or "x" in table.reader.angles else {LON: "longitude", LAT: "latitude"}
        )
        fields = []
        for field in edited.schema:
            if points and field.name == points.name:
                fields += [pa.field(renamed.get(name, name), pa.float64()) for name in points.names]
            elif field.name not in dropped:
                fields.append(pa.field(field.name, pa.string()) if field.name in others else field)
        return cls(edited, pa.schema(fields), primary, points, others, frozenset(dropped))

    def encode(self, change: Change) -> pa.Table:
        return self.flattened(self.edited.encode(change), change.block)

    def flattened(self, rows: pa.Table, block: Block) -> pa.Table:
        """A block's edited `rows` in the `schema`."""
        columns = []
        for name, cells in zip(rows.schema.names, rows.columns, strict=True):
            if self.points and name == self.points.name:
                axes = self.points.points(rows, block.place)
                warn_of_further_axes(axes, len(self.points.names))
                columns += [from_numbers(x, np.isnan(x)) for x in axes[: len(self.points.names)]]
            elif name not in self.dropped:
                columns.append(_wkt(self.others[name], rows) if name in self.others else cells)
        return pa.Table.from_arrays(columns, schema=self.schema)


@dataclass(frozen=True)
class FeatureEncoder:
    """Gives the edited attributes, then one column of WKB: the table's own, or else its points."""

    attributes: Flattener
    geometry: Geometry

    @classmethod
    def of(cls, table: PointTable, edit: Edit, target: Location) -> "FeatureEncoder":
        warn_of_gaps(table)
        attributes = Flattener.of(table, edit, without_primary=True)
        own, names = attributes.primary, attributes.schema.names
        check_distinct(names, target)
        if own and own.encoding not in ("WKB", "point"):
            raise InputError(
                f"{target}: GeoArrow's {own.encoding} cannot be converted. Write Parquet, as in "
                "-o values.parquet."
            )
        made = Geometry(unused_name("geometry", names), "WKB", ("Point",), wgs84())
        return cls(attributes, replace(own, encoding="WKB") if own else made)

    @property
    def schema(self) -> pa.Schema:
        fields = [*self.attributes.schema, pa.field(self.geometry.name, pa.binary())]
        return pa.schema(fields, tagged(self.geometry.metadata(), self.attributes.edited.edit.tags))

    def encode(self, change: Change) -> pa.Table:
        block, own = change.block, self.attributes.primary
        rows = self.attributes.edited.encode(change)
        if own is None:
            coordinates = block.coordinates()
            lat, lon = coordinates["lat"], coordinates["lon"]
            cells = write_points(np.where(abs(lon) > 180, (lon + 180) % 360 - 180, lon), lat)
        elif own.encoding == "WKB":
            cells = own.cells(rows).cast(pa.binary())
        else:
            axes = own.points(rows, block.place)
            warn_of_further_axes(axes, len(own.names))
            cells = write_points(*axes[: len(own.names)])
        columns = self.attributes.flattened(rows, block).columns
        return pa.Table.from_arrays([*columns, cells], schema=self.schema)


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
