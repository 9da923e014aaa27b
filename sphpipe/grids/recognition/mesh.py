"""Recognises a variable's mesh: its nodes, and the polygons that its file gives."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sphpipe.coordinates.angle_units import CF_UNITS
from sphpipe.coordinates.cf_missing import masked
from sphpipe.coordinates.labelled import plain_axis
from sphpipe.errors import InputError
from sphpipe.grids.recognition.healpix import find_pixels
from sphpipe.grids.recognition.projected import projected_axes
from sphpipe.grids.recognition.rounded import EXACT

if TYPE_CHECKING:
    import xarray as xr

MOST_NODES = 1 << 28
_NAME = r"(nav_|geo|grid_center_|mesh\w*_|[cvetuxg])?{}s?(_\w+|cell|vertex|edge|[ctuv]|\d\w*)?"
_NAMES = {
    "lat": _NAME.format("(lat|latitude|phi(?=[tuvf]))"),
    "lon": _NAME.format("(lon|long|longitude|lam(?=[tuvf]))"),
}
_MPAS = re.compile("lat(Cell|Vertex|Edge)")
_POLYGONS = re.compile(r"nv|ele(m|ments?)?|tri(s|angles?)?|faces|(\w+_)?face_nodes|cellsOnVertex")
_ANGLE = re.compile(r"|1|-|none|unitless|rad.*|deg.*|°")


class Place(NamedTuple):
    """Where a variable's nodes are stated: its dimensions, and the names of two coordinates.

    A HEALPix map has none, and centres that the file lacks have those of the corners.
    """

    dims: tuple[Hashable, ...]
    names: tuple[Hashable, ...] = ()


def find_mesh(
    data: xr.Dataset, name: Hashable, other: xr.Dataset | None, place: str
) -> Place | None:
    """Where a variable's mesh is stated, in its dataset or the `other`; None if it is on none."""
    field = data[name]
    if other is not None:
        sizes = {dim: size for dim, size in field.sizes.items() if dim in other.dims}
        if differing := [
            x for x in sizes if sizes[x] != other.sizes[x] and "time" not in str(x).lower()
        ]:
            raise InputError(
                f"{place} has {sizes[differing[0]]:,} along {differing[0]!r}, and mesh= has "
                f"{other.sizes[differing[0]]:,}. Give its own mesh, cut in the same way."
            )
        return _stated_in(other, field, True, place)
    if pixels := find_pixels(field, place):
        return Place((pixels.dim,))
    return None if projected_axes(field, place) else _stated_in(data, field, False, place)


def _stated_in(data: xr.Dataset, field: xr.DataArray, by_size: bool, place: str) -> Place | None:
    found = [_coordinate(data, field, role, by_size, place) for role in ("lat", "lon")]
    if found[0] is None or found[1] is None:
        return _of_faces(data, field, place)
    lat, lon = found[0][1], found[1][1]
    # Rows and columns, also if their coordinates are repeated along each other.
    if set(lat.dims) != set(lon.dims):
        if by_size:
            raise InputError(f"{place}: mesh= has rows and columns. Assign them as coordinates.")
        return None
    if lat.ndim > 2:
        raise InputError(
            f"{place}: {found[0][0]!r} changes along {lat.dims}, as in a nest that moves. Select "
            "one time."
        )
    return Place(_matching(lat, field, by_size), (found[0][0], found[1][0])) if lat.ndim else None


def _matching(own: xr.Variable, field: xr.DataArray, by_size: bool) -> tuple[Hashable, ...]:
    """The field's dimensions that a coordinate's stand for; none if one has no match."""
    if set(own.dims) <= set(field.dims):
        return own.dims
    sizes = own.squeeze().shape
    return field.dims[-len(sizes) :] if by_size and field.shape[-len(sizes) :] == sizes else ()


def _rank(name: Hashable, variable: xr.Variable, role: str) -> int:
    """How sure it is that a variable holds true latitudes or longitudes; 0 if it does not."""
    standard, units = (
        str(variable.attrs.get(x, "")).strip().lower() for x in ("standard_name", "units")
    )
    if variable.dtype.kind not in "fiu" or standard.startswith(("grid_", "projection_")):
        return 0
    stated = standard == {"lat": "latitude", "lon": "longitude"}[role]
    stated |= bool(re.fullmatch(CF_UNITS[role], units)) and name not in ("rlat", "rlon")
    named = re.fullmatch(_NAMES[role], str(name).lower()) and _ANGLE.fullmatch(units)
    return 2 * stated + bool(named)


def _coordinate(
    data: xr.Dataset, field: xr.DataArray, role: str, by_size: bool, place: str
) -> tuple[Hashable, xr.Variable] | None:
    """A field's latitudes or longitudes, without the dimensions along which they are constant."""
    listed = str({**field.encoding, **field.attrs}.get("coordinates", "")).split()
    scores = {
        name: (
            each.ndim == 1 and name in data.coords and has_rows(field),
            name in listed,
            name in data.coords,
            each.ndim > 1,
            # MPAS also has latitudes of edges and corners, and WRF of staggered nodes.
            set(each.dims) <= set(field.dims),
            rank,
        )
        for name, each in data.variables.items()
        if (name != field.name or name in data.data_vars)
        and each.ndim
        and (rank := _rank(name, each, role))
        and _matching(each, field, by_size)
    }
    if not (best := [name for name, score in scores.items() if score == max(scores.values())]):
        return None
    first = data.variables[best[0]]
    if len(best) > 1 and not scores[best[0]][0] and not first.equals(data.variables[best[1]]):
        raise InputError(
            f"{place}: {' and '.join(map(repr, best))} could each be the {role} of {field.name!r}. "
            "Name the right pair in its attribute coordinates, or drop the others with drop_vars."
        )
    return best[0], _varying(first, keeps_two=best[0] not in data.coords or by_size)


def has_rows(field: xr.DataArray) -> bool:
    """Whether latitude and longitude are coordinates of a dimension each."""
    own = {k: x.variable for k, x in field.coords.items() if x.ndim == 1}
    lat, lon = ({x.dims for k, x in own.items() if _rank(k, x, role)} for role in _NAMES)
    return bool(lat and lon and lat != lon)


def _varying(own: xr.Variable, keeps_two: bool) -> xr.Variable:
    """A coordinate without the dimensions along which it is constant, such as time."""
    for dim in own.dims:
        if own.ndim > 1 and own.size:
            first, tested = own.isel({dim: 0}), (own.sizes[dim] // 2, -1)
            others = (own.isel({dim: k}).values for k in tested)
            same = all(np.allclose(first.values, x, 0, EXACT, equal_nan=True) for x in others)
            timed = dim in own.dims[:-2] or own.sizes[dim] == 1 or "time" in str(dim).lower()
            # A curvilinear grid may still have straight edges.
            if same and (timed or (not keeps_two and (abs(own - first) <= EXACT).all())):
                own = first
    return own


def _of_faces(data: xr.Dataset, field: xr.DataArray, place: str) -> Place | None:
    """The place of values on polygons whose centres are not stated."""
    for name in polygon_names(data):
        own = _polygons(data, name)
        for lat, each in data.variables.items() if own.dims[0] in field.dims else ():
            if each.ndim == 1 and _rank(lat, each, "lat"):
                corners = _stated_in(data, data[lat], False, place)
                return corners and Place(own.dims[:1], corners.names)
    return None


def refuse_without_mesh(data: xr.Dataset, other: xr.Dataset | None, place: str) -> None:
    """Raise for data that `find_mesh` found on no mesh, if it plainly needs one."""
    if other is not None:
        raise InputError(
            f"{place}: mesh= has no latitudes and longitudes for the sizes {dict(data.sizes)}. "
            "Give the file of this variable's mesh."
        )
    marks = {each.attrs.get("standard_name") for each in data.coords.values()}
    rotated = {"rlat", "rlon"} <= set(data.dims) or "grid_latitude" in marks
    if rotated and not projected_axes(data, place):
        raise InputError(
            f"{place} is on a rotated grid, and has neither its grid mapping nor true latitudes "
            "and longitudes. Pass the Dataset, which holds the mapping."
        )


def read_mesh(data: xr.Dataset, where: Place, field: xr.DataArray, place: str) -> tuple[Any, ...]:
    """The arguments of `Mesh.of`, from the dataset that states the mesh of `field`."""
    if (size := np.prod([field.sizes[dim] for dim in where.dims])) > MOST_NODES or size < 3:
        raise InputError(
            f"{place}: its mesh has {size:,} nodes, and 3 to {MOST_NODES:,} can be searched. "
            "Select a region of that size."
        )
    if not where.names:
        pixels = find_pixels(field, place)
        assert pixels
        numbers = np.arange(pixels.grid.count) if pixels.numbers is None else pixels.numbers
        return tuple(pixels.grid.centres(numbers))
    lat, lon = _in_degrees(data, where.names, place)
    if lat.ndim == 2:
        return lat, lon
    along, dim = data[where.names[0]].dims[-1], where.dims[0]
    for name in polygon_names(data):
        polygons = _polygons(data, name)
        if polygons.dims[0] == along and name != "cellsOnVertex":
            return lat, lon, _numbered(polygons, name, None, place), True
        if polygons.dims[0] == dim != along:
            faces = _numbered(polygons, name, len(lat), place)
            return *_centres(lat, lon, faces), faces, True
        if name != "cellsOnVertex" or where.names[0] == "latCell":
            return lat, lon, _numbered(polygons, name, len(lat), place)
    return lat, lon


def _in_degrees(data: xr.Dataset, names: tuple[Hashable, ...], place: str) -> tuple[Any, Any]:
    import xarray as xr

    y, x = (_varying(masked(data.variables[name]), True) for name in names)
    north, east = (
        xr.DataArray(each.where(abs(each) <= limit), name=name, attrs=each.attrs)
        for each, limit, name in zip((y, x.transpose(*y.dims)), (180, 720), names, strict=True)
    )
    lat, lon = plain_axis("lat", north, east, place), plain_axis("lon", east, north, place)
    lat, lon = np.array(lat.values, float), np.array(lon.values, float)
    unstated = not str(north.attrs.get("units", "")).lower().startswith(("deg", "rad", "°"))
    if unstated and not ((np.abs(lat) > 1.5708) | (np.abs(lon) > 6.2832)).any():
        if not _MPAS.fullmatch(str(names[0])):
            raise InputError(
                f"{place}: {names[0]!r} and {names[1]!r} could be radians or degrees. Set their "
                "units to 'radians', or to 'degrees_north' and 'degrees_east'."
            )
        lat, lon = np.degrees(lat).clip(-90, 90), np.degrees(lon)
    absent = ~(np.abs(lat) <= 90) | np.isnan(lon)
    if absent.all():
        raise InputError(f"{place}: {names[0]!r} and {names[1]!r} hold no positions. Give degrees.")
    lat[absent] = lon[absent] = np.nan
    return lat, lon


def polygon_names(data: xr.Dataset) -> list[Hashable]:
    """The variables that list the corners of polygons: by UGRID, or by a model's usual name."""
    named = {x.attrs.get("face_node_connectivity") for x in data.variables.values()}
    return [
        name
        for name, each in data.variables.items()
        if each.ndim == 2
        and each.dtype.kind in "fiu"
        and (
            name in named
            or each.attrs.get("cf_role") == "face_node_connectivity"
            or (_POLYGONS.fullmatch(str(name)) and min(each.shape) in (3, 4))
        )
    ]


def _polygons(data: xr.Dataset, name: Hashable) -> xr.Variable:
    """A list of polygons with its corners along the second dimension."""
    own = data.variables[name]
    stated = [x.attrs.get("face_dimension") for x in data.variables.values()]
    turned = own.dims[1] in stated or (
        own.shape[0] == 3 < own.shape[1] and own.dims[0] not in stated
    )
    return own.T if turned else own


def _numbered(polygons: xr.Variable, name: Hashable, count: int | None, place: str) -> Any:
    """The corners of polygons among `count` nodes, from 0, and −1 for none."""
    faces = np.nan_to_num(masked(polygons).values, nan=-1).astype(np.int64)
    if count is None:
        return faces.clip(-1)
    # Without start_index UGRID counts from 0, and Fortran's models from 1.
    guess = name == "cellsOnVertex" or faces.max() == count or not (faces == 0).any()
    faces -= int(polygons.attrs.get("start_index", guess))
    if faces.max() >= count:
        raise InputError(
            f"{place}: {name!r} names nodes beyond the {count:,} that there are. Keep all nodes, "
            "or drop that variable to have the nodes triangulated."
        )
    return faces.clip(-1)


def _centres(lat: Any, lon: Any, faces: Any) -> tuple[Any, Any]:
    north, east = np.radians(lat), np.radians(lon)
    vectors = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    x, y, z = (np.where(faces >= 0, each[faces], 0).sum(axis=1) for each in vectors)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
