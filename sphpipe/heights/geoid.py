"""The geoid of a conversion: its field, and the systems between which it converts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.systems import WGS84, horizontal_part, pyproj
from sphpipe.errors import InputError
from sphpipe.field.field import Field
from sphpipe.on_demand.demand import Demand
from sphpipe.on_demand.stores import built_field
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.local_sum import LocalSum
from sphpipe.query.term_sum import TermSum
from sphpipe.store.tiles import MemoryTiles

# NGA's geoids by what their files are called: EPSG's vertical system, the degree, and the offset.
_NGA = {r"egm[_-]?(2008|08)": (3855, 2159, -0.41), r"egm[_-]?96|ww15mgh": (5773, 360, -0.53)}
_METRES = ("", "m", "metre", "meter", "metres", "meters")
_MANY_POINTS = Demand(np.inf, (0.0, 0.0), None, True)


@dataclass(frozen=True, eq=False)
class Geoid:
    """The height N of a reference surface above an ellipsoid, in metres.

    Attributes
    ----------
    vertical
        The EPSG code of the heights above it, if that is known.
    geographic
        The system of its latitudes, longitudes and ellipsoid, if that is known.
    """

    field: Field
    name: str
    vertical: int | None
    geographic: str | None

    @classmethod
    def read(cls, source: Any, options: Mapping[str, Any]) -> Geoid:
        """From anything that `sphpipe.evaluate` takes. A gravity model gives its geoid."""
        field = built_field(source, options, "auto")
        if field is None:
            from sphpipe.builder.sources.choose import Models
            from sphpipe.on_demand.source import Source, options_of

            read = Source.read(source, options_of(options))
            if isinstance(content := read.content, Models) and "quantity" not in options:
                quantity = "geoid" if content.models[0].kind == "gravity" else None
                content = content._replace(options=replace(content.options, quantity=quantity))
                read = replace(read, content=content, options=content.options)
            field = read.field(_MANY_POINTS, "auto")
        description = field._manifest.description
        known, attrs = description.provenance, description.attrs
        name = str(known.get("source", field.name)).rpartition("/")[2]
        _check(field, name)
        vertical, geographic = attrs.get("target_crs_epsg_code"), attrs.get("source_crs_epsg_code")
        named = next((x for key, x in _NGA.items() if re.search(key, name, re.I)), None)
        if vertical is None and named and _is_unaltered(known, name, *named[1:]):
            vertical = named[0]
        if geographic:
            geographic = horizontal_part(pyproj().CRS.from_epsg(geographic)).to_wkt()
        elif known["quantity"] != "grid" or named:
            geographic = WGS84
        return cls(field, name, vertical and int(vertical), geographic)

    def __call__(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        """N at points in degrees, or NaN where there is none."""
        return self._evaluator({"lat": lat, "lon": lon}).astype(np.float64, copy=False)

    @property
    def is_smooth(self) -> bool:
        """Whether it is band-limited. A local method has a kink at each row and column of nodes."""
        return "gaps" not in self.field._manifest.description.provenance

    @property
    def local_sum(self) -> LocalSum | None:
        """The sum of a local method, if its one grid is whole in memory."""
        term = next(iter(self._evaluator.terms), None)
        if isinstance(term, TermSum) and isinstance(own := term.tile_sum, LocalSum):
            return (
                own if isinstance(own.tiles, MemoryTiles) and not own.tiles.array.region else None
            )
        return None

    @cached_property
    def _evaluator(self) -> Evaluator:
        return replace(self.field._evaluator(None, outside="nan"), warns=False)


def _is_unaltered(known: Mapping[str, Any], source: str, degree: int, offset: float) -> bool:
    """Whether a field's provenance is that of NGA's own geoid, of this degree and offset."""
    if known["quantity"] == "grid":
        return "cut_degree" not in known
    model = source.partition(".")[0]
    return bool(
        known["quantity"] == "geoid"
        and known.get("correction") != "none"
        and known.get("ellipsoid") in ("WGS84", f"that of {model}", f"that of {model.upper()}")
        and known["degrees"][0] <= 2 <= degree <= known["degrees"][1]
        and known.get("offset") == offset
        and known.get("tide_system") == known.get("source_tide_system")
    )


def _check(field: Field, name: str) -> None:
    manifest = field._manifest
    description, cure = manifest.description, "Give a geoid, such as egm2008."
    if str(description.attrs.get("TYPE")) == "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL":
        raise InputError(f"{name} is a shift between two height datums, with no ellipsoid. {cure}")
    usable = ("geoid", "height_anomaly", "grid", "series")
    if description.provenance["quantity"] not in usable or field.units.lower() not in _METRES:
        raise InputError(f"{name} gives {field.name} in {field.units}, not a geoid in m. {cure}")
    if description.layers > 1 or description.dimensions or field._dependence.needs:
        raise InputError(
            f"{name} has layers, heights or times, and a geoid is one surface. Pick one of them."
        )
