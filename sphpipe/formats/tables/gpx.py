"""The waypoints, route points and track points of a GPX file, version 1.0 or 1.1."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

import pyarrow as pa

from sphpipe.coordinates.names import Choices
from sphpipe.files.location import Location
from sphpipe.formats.tables.table import Place, explained
from sphpipe.formats.tables.typed import TypedTable, batches_of, unused_name

# GPX gives the geoid's height apart, so an elevation is above the geoid.
_ATTRS = {"ele": {"units": "m", "long_name": "elevation above sea level"}}


@dataclass(frozen=True)
class _Points:
    """The `Origin` of a GPX file's table."""

    source: str
    rows: pa.Table
    name: str = ""

    def batches(self) -> Iterator[tuple[pa.Table, Place]]:
        return batches_of(self.rows, lambda index: f"{self.source}, point {index + 1}")


def open_gpx(location: Location, angles: Choices) -> TypedTable:
    """A row for each point, with its elements and those of its extensions as columns of text."""
    with explained(location, "GPX", "Export it again."):
        rows = list(_rows(location))
    names = dict.fromkeys(["lat", "lon", *(name for row in rows for name in row)])
    schema = pa.schema([pa.field(x, pa.string(), metadata=_ATTRS.get(x)) for x in names])
    points = _Points(str(location), pa.Table.from_pylist(rows, schema))
    return TypedTable(str(location), schema, len(rows), points).finding(angles)


def _rows(location: Location) -> Iterator[dict[str, str | None]]:
    parent, segment = ElementTree.Element(""), 0
    with location.open() as file:
        for event, element in ElementTree.iterparse(file, ("start", "end")):
            tag = _local(element)
            if event == "start":
                parent = element if tag in ("trk", "rte") else parent
                segment += tag == "trkseg"
            elif tag in ("wpt", "rtept", "trkpt"):
                row: dict[str, str | None] = {}
                # The point's own elements go first, as an extension may have a time or an ele too.
                for each in dict.fromkeys([*element, *element.iter()]):
                    if text := (each.text or "").strip():
                        row[unused_name(_local(each), list(row))] = text
                if tag != "wpt":
                    row["track" if tag == "trkpt" else "route"] = parent.findtext("{*}name")
                if tag == "trkpt":
                    row["segment"] = str(segment)
                yield row | {name: element.get(name) for name in ("lat", "lon")}
                element.clear()


def _local(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]
