"""The geoid of a conversion: its field, and the systems between which it converts."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.coordinates.height_units import CF_SURFACE
from sphpipe.coordinates.systems import WGS84, horizontal_part, parse_crs, radius_of
from sphpipe.errors import InputError, SphpipeError
from sphpipe.field.field import Field
from sphpipe.files.locate import locate
from sphpipe.formats.catalogue.resolve import resolve
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.variables import grid_mapping_of
from sphpipe.formats.grids.zarr_group import zarr_variables
from sphpipe.grids.local_choice import defines_datum
from sphpipe.grids.recognition.projected import grid_mapping
from sphpipe.heights.geo_keys import GEOGRAPHIC, SEMI_MAJOR_AXIS, GeoKeys
from sphpipe.heights.vertical import mapped_crs
from sphpipe.models.bodies import EARTH, body_of_radius
from sphpipe.on_demand.evaluate import built_field
from sphpipe.on_demand.point_summary import PointSummary
from sphpipe.query.evaluator import Evaluator
from sphpipe.query.local_sum import LocalSum
from sphpipe.query.term_sum import TermSum
from sphpipe.store.description import Provenance
from sphpipe.store.tiles import MemoryTiles

# NGA's geoids by the whole names of their files: the vertical system, the degree, and the offset.
_NGA = {
    r"egm[_-]?(2008|08)": ("EPSG:3855", 2159, -0.41),
    r"egm[_-]?96|ww15mgh": ("EPSG:5773", 360, -0.53),
}
_NGA_FILE = (
    r"(?i)(us_nga_|und_min[\d.x]+_)?({})([_-](to)?\d{{1,4}}([_.]\d)?(deg|min)?)?"
    r"(_isw=82_wgs84)?(_tidefree(_se)?)?(\.[a-z]\w{{1,4}})*"
)
# The kinds of PROJ's grids that hold something else than the height of a datum.
_OTHER_TYPES = (
    r"(HORIZONTAL|GEOGRAPHIC_3D|ELLIPSOIDAL_HEIGHT)_OFFSET|GEOCENTRIC_TRANSLATION|VELOCITY"
    r"|DEFORMATION_MODEL|HORIZONTAL|VERTICAL|3D"
)
_SHIFT = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
# A shift is added on the way from its source. Canada's grids from this one are subtracted, which
# PROJ's database says and their files do not.
_CGVD28 = "EPSG:5713"
_METRES = ("", "m", "metre", "meter", "metres", "meters")
_WGS84_AXIS = 6378137
_MANY_POINTS = PointSummary(np.inf, (0.0, 0.0), None, True)


@dataclass(frozen=True)
class OldDatum:
    """The datum that heights are above, before they are taken to another.

    Without a `geoid` of its own it is one end of a grid of shifts, whose values the conversion adds
    or `subtracts`. If the user has not said which end, the grid's source `is_assumed`.
    """

    name: str
    vertical: str | None
    geoid: GeoidField | None = None
    subtracts: bool = True
    is_assumed: bool = False


@dataclass(frozen=True, eq=False)
class GeoidField:
    """The height N of a reference surface above an ellipsoid, in metres.

    Attributes
    ----------
    vertical
        The system of the heights above it, or of the depths below it, if that is known.
    geographic
        The system of its latitudes, longitudes and ellipsoid, if that is known.
    body
        Its planet or moon, if that is known.
    notes
        What to tell the user of it.
    old
        The datum of the heights before a conversion between two datums.
    """

    field: Field
    name: str
    vertical: str | None
    geographic: str | None
    body: str | None
    notes: tuple[str, ...]
    old: OldDatum | None = None

    @classmethod
    def read(
        cls,
        source: Any,
        options: Mapping[str, Any],
        points: PointSummary | None = None,
        allow_shift: bool = False,
    ) -> GeoidField:
        """From anything that `sphpipe.evaluate` takes. A gravity model gives its geoid.

        A grid of shifts between two height datums is refused, but for `allow_shift`.
        """
        field = built_field(source, options, "auto")
        if field is None:
            from sphpipe.on_demand.source import Source, options_of
            from sphpipe.sources.choose import Models

            read = Source.read(source, options_of(options))
            if isinstance(content := read.content, Models) and "quantity" not in options:
                quantity = "geoid" if content.models[0].kind == "gravity" else None
                content = content._replace(options=replace(content.options, quantity=quantity))
                read = replace(read, content=content, options=content.options)
            field = read.field(points or _MANY_POINTS, "auto")
        description = field._manifest.description
        known, attrs = description.provenance, description.attrs
        name = str(known.source or field.name).rpartition("/")[2]
        _check(field, name, allow_shift)
        if str(attrs.get("TYPE")) == _SHIFT:
            start, end = (_end_of_shift(attrs, x, name) for x in ("source", "target"))
            old = OldDatum(name, start, subtracts=start == _CGVD28, is_assumed=True)
            return cls(field, name, end, _system_of_shift(source, options), EARTH, (), old)
        notes: list[str] = []
        vertical, geographic = (_system(attrs, x, name, notes) for x in ("target", "source"))
        named = next((x for k, x in _NGA.items() if re.fullmatch(_NGA_FILE.format(k), name)), None)
        if not (vertical or notes) and named and _is_unaltered(known, name, *named[1:]):
            vertical = named[0]
        axis = attrs.get("semi_major_axis") or _radius_of_grid(source, options)
        radius = known.body_radius or axis
        usual = EARTH if named or defines_datum(attrs) else None
        body = body_of_radius(radius) if radius else usual
        if axis and body == EARTH and not geographic and abs(axis - _WGS84_AXIS) > 0.01:
            notes.append(
                f"{name} states an ellipsoid with a semi-major axis of {axis:.2f} m. Ellipsoidal "
                f"heights are taken to be above that, and not above WGS 84's of {_WGS84_AXIS} m."
            )
        kind = CF_SURFACE.fullmatch(str(attrs.get("standard_name")))
        if kind and kind.lastgroup == "orthometric":
            notes.append(f"{name} holds CF's {kind[0]}, not a geoid. The geoid is named first.")
        if radius and body != EARTH:
            flattening = known.ellipsoid_flattening or 0
            geographic = f"+proj=longlat +a={radius} +f={flattening} +type=crs"
        elif not geographic and (known.quantity != "grid" or named):
            geographic = WGS84
        return cls(field, name, vertical, geographic, body, tuple(notes))

    def kind_before(self, to: str) -> str:
        """The kind of the heights that it converts to this kind."""
        return "orthometric" if self.old or to == "ellipsoidal" else "ellipsoidal"

    @property
    def identity(self) -> tuple[Any, ...]:
        """What tells it from any other, for a run that resumes."""
        own = self.name, self.field._manifest.description.provenance.source_checksum
        if not (old := self.old):
            return own
        return *own, old.geoid.identity if old.geoid else old.vertical

    @property
    def default_crs(self) -> Any:
        """The system of latitudes and longitudes that state none."""
        return parse_crs(WGS84 if self.body == EARTH else self.geographic or WGS84)

    def __call__(self, lat: FloatArray, lon: FloatArray) -> FloatArray:
        """N at points in degrees, or NaN where there is none."""
        return self._evaluator({"lat": lat, "lon": lon}).astype(np.float64, copy=False)

    @property
    def is_smooth(self) -> bool:
        """Whether it is band-limited. A local method has a kink at each row and column of nodes."""
        return not self.field._manifest.description.provenance.gaps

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


def _system(attrs: Mapping[str, Any], end: str, name: str, notes: list[str]) -> str | None:
    """The horizontal source, or the vertical target, that one of PROJ's grids states."""
    code, wkt = (attrs.get(f"{end}_crs_{form}") for form in ("epsg_code", "wkt"))
    if not (code or wkt):
        return None
    try:
        crs = parse_crs(f"EPSG:{code}" if code else html.unescape(str(wkt)))
    except InputError:
        effect = "WGS 84 is taken" if end == "source" else "the datum is named after the file"
        system = f"EPSG:{code}" if code else "a system"
        notes.append(f"{name} names {system}, which pyproj lacks, so {effect}. Upgrade pyproj.")
        return None
    if end == "source":
        return str(horizontal_part(crs).to_wkt())
    crs = (crs.sub_crs_list or [crs])[-1]
    if crs.axis_info[-1].direction == "down":
        notes.append(
            f"{name} is made for {crs.name}, which counts downward. Here orthometric heights "
            "count upward from that datum, so a depth is a negative height."
        )
    return str(crs.to_string()) if crs.is_vertical else None


def _end_of_shift(attrs: Mapping[str, Any], end: str, name: str) -> str:
    """The vertical system at the source or the target of a grid of shifts."""
    code, wkt = (attrs.get(f"{end}_crs_{form}") for form in ("epsg_code", "wkt"))
    crs = (code or wkt) and parse_crs(f"EPSG:{code}" if code else html.unescape(str(wkt)), name)
    if not crs or crs.is_compound or not crs.is_vertical or crs.axis_info[0].direction != "up":
        raise InputError(
            f"{name} is marked as a shift between two height datums, but names no system of "
            f"heights as its {end}, so its sign is in doubt. Correct its TYPE or its "
            f"{end}_crs_epsg_code, as with gdal_edit -mo."
        )
    return str(crs.to_string())


def _system_of_shift(source: Any, options: Mapping[str, Any]) -> str | None:
    """The system of the latitudes and longitudes of a GeoTIFF's nodes."""
    if isinstance(source, str | PathLike):
        with suppress(SphpipeError):
            named = resolve(source)
            location = named.locate() if named else locate(source, options.get("storage_options"))
            if not location.is_folder() and (code := GeoKeys.in_tiff(location).code(GEOGRAPHIC)):
                return str(horizontal_part(parse_crs(f"EPSG:{code}")).to_wkt())
    return None


def _radius_of_grid(source: Any, options: Mapping[str, Any]) -> float | None:
    """The size of the ellipsoid in the system of a DataArray, or of GeoTIFF, NetCDF or Zarr."""
    mapping = grid_mapping(source) if hasattr(source, "coords") else None
    ending = isinstance(source, str | PathLike) and re.search(
        r"(?i)\.(tiff?|nc4?|grd|(zarr)/?)$", str(source)
    )
    if ending:
        # One of PROJ's grids may be given by its name alone.
        with suppress(SphpipeError):
            location = locate(source, options.get("storage_options"))
            if not ending[2] and (radius := GeoKeys.in_tiff(location).number(SEMI_MAJOR_AXIS)):
                return radius
            variables = (zarr_variables if ending[2] else netcdf_variables)(location)
            mappings = (x for key in variables for x in grid_mapping_of(variables, key).values())
            every = (dict(x.attrs) for x in variables.values() if "grid_mapping_name" in x.attrs)
            mapping = next(mappings, None) or next(every, None)
    return radius_of(mapped_crs(mapping, "The geoid"))


def _is_unaltered(known: Provenance, source: str, degree: int, offset: float) -> bool:
    """Whether a field's provenance is that of NGA's own geoid, of this degree and offset."""
    if known.quantity == "grid":
        return known.cut_degree is None
    model = source.partition(".")[0]
    return bool(
        known.quantity == "geoid"
        and known.correction != "none"
        and known.ellipsoid in ("WGS84", f"that of {model}", f"that of {model.upper()}")
        and known.degrees
        and known.degrees[0] <= 2 <= degree <= known.degrees[1]
        and known.offset == offset
        and known.tide_system == known.source_tide_system
    )


def _check(field: Field, name: str, allow_shift: bool) -> None:
    manifest = field._manifest
    description, cure = manifest.description, "Give a geoid, such as egm2008."
    if str(description.attrs.get("TYPE")) == _SHIFT and not allow_shift:
        raise InputError(f"{name} is a shift between two height datums, with no ellipsoid. {cure}")
    if re.fullmatch(_OTHER_TYPES, kind := str(description.attrs.get("TYPE"))):
        raise InputError(f"{name} is a grid of the type {kind}, and no height datum. {cure}")
    usable = ("geoid", "height_anomaly", "grid", "series")
    if description.provenance.quantity not in usable or field.units.lower() not in _METRES:
        raise InputError(f"{name} gives {field.name} in {field.units}, not a geoid in m. {cure}")
    if description.layers > 1 or description.dimensions or field._dependence.needs:
        raise InputError(
            f"{name} has layers, heights or times, and a geoid is one surface. Pick one of them."
        )
