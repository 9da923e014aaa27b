"""The arrays of a file, still unread: the choice of a field, and the errors that readers share."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sphpipe.errors import InputError, SphpipeError
from sphpipe.files.location import Location
from sphpipe.grids.recognition.axes import is_axis_name
from sphpipe.grids.recognition.healpix import is_healpix

Window = tuple[slice, ...]

MAPPING = "spatial_ref"
"""The name of a grid mapping, for formats that give it none."""

_AXIS_UNITS = re.compile(r"degrees?[_ ]?(n|north|e|east|w|west)", re.I)
# CF attributes by which one variable names others that only serve it.
_REFERENCES = (
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "edges",
    "grid_mapping",
)
_WEIGHTS = re.compile(r"gw|(area_?|cell_?)?(weights?|wgts?)|cell_?area|.*_(bnds|bounds)", re.I)

# A global grid of 30″ has 0.93e9 nodes.
MAX_NODES = 1 << 30
MAX_SLICES = 1 << 22


@dataclass(frozen=True)
class Stored:
    """An unread array in a file, with the CF attributes that say how to unpack it.

    ``read`` takes one slice for each dimension. It is picklable and thread-safe, and holds no
    file open between calls. ``chunks`` is the shape of the pieces that the file holds it in, and
    ``packing`` is the encoding of values that ``read`` has unpacked already.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    read: Callable[[Window], np.ndarray]
    chunks: tuple[int | tuple[int, ...], ...] | None = None
    packing: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, dims: tuple[str, ...], values: np.ndarray, **attrs: Any) -> "Stored":
        """An array that is already in memory."""
        return cls(dims, values.shape, values.dtype, attrs, values.__getitem__)


Variables = Mapping[str, Stored]


class Group(dict[str, Stored]):
    """The variables of a file, and its global attributes."""

    def __init__(self, variables: Variables, attrs: Mapping[str, Any]) -> None:
        super().__init__(variables)
        self.attrs = dict(attrs)


def lat_lon(lat: np.ndarray, lon: np.ndarray) -> dict[str, Stored]:
    """The coordinates, in degrees, of arrays whose dimensions are ``lat`` and ``lon``."""
    return {
        "lat": Stored.of(("lat",), lat, units="degrees_north"),
        "lon": Stored.of(("lon",), lon, units="degrees_east"),
    }


def projected_y_x(y: np.ndarray, x: np.ndarray, wkt: str) -> dict[str, Stored]:
    """The coordinates ``y`` and ``x``, in the units of the system `wkt`, and its grid mapping."""
    return {
        "y": Stored.of(("y",), y, axis="Y"),
        "x": Stored.of(("x",), x, axis="X"),
        MAPPING: Stored.of((), np.array(0), crs_wkt=wkt),
    }


def grid_mapping_of(variables: Variables, name: str) -> dict[str, dict[str, Any]]:
    """The attributes of a variable's CF grid mapping, by its name; empty if it has none."""
    key = str(variables[name].attrs.get("grid_mapping", "")).partition(":")[0].strip()
    return {key: dict(variables[key].attrs)} if key in variables and key != name else {}


def name_after(location: Location) -> str:
    """A variable name made from the file's name, for formats that store none."""
    stem = location.name.rpartition(".")[0] or location.name
    return "value" if is_axis_name(stem) else stem


def horizontal_dims(variables: Variables, name: str) -> tuple[str, ...]:
    """A variable's dimensions along which latitude or longitude varies, if it has both."""
    dims = variables[name].dims
    if cells := _healpix_cells(variables, name):
        return cells
    axes = [
        other.dims
        for key, other in variables.items()
        if key != name and other.dims and _is_axis(key, other) and set(other.dims) <= set(dims)
    ]
    return tuple(dim for dim in dims if len(axes) > 1 and any(dim in axis for axis in axes))


def _healpix_cells(variables: Variables, name: str) -> tuple[str, ...]:
    """The dimension of a variable's pixels, if it is a HEALPix map."""
    dims = variables[name].dims
    numbered = [x.dims for key, x in variables.items() if key != name and _numbers_pixels(x)]
    if found := [each for each in numbered if set(each) <= set(dims)]:
        return found[0]
    return dims[-1:] if any(map(is_healpix, grid_mapping_of(variables, name).values())) else ()


def _numbers_pixels(array: Stored) -> bool:
    named = is_healpix(array.attrs) or str(array.attrs.get("standard_name")) == "healpix_index"
    return named and len(array.dims) == 1


def coordinates_of(variables: Variables, name: str) -> list[str]:
    """The names of a variable's coordinates."""
    field = variables[name]
    listed = str(field.attrs.get("coordinates", "")).split()
    return [
        key
        for key, other in variables.items()
        if key != name
        and set(other.dims) <= set(field.dims)
        and (
            other.dims == (key,) or key in listed or _is_axis(key, other) or _numbers_pixels(other)
        )
    ]


def choose_field(variables: Variables, variable: str | None, location: Location) -> str:
    """The variable that was asked for, or else the only one that can be a field."""
    arrays = [
        name
        for name, array in variables.items()
        if array.dtype.kind in "biuf"
        and array.dims not in ((), (name,))
        and not _is_axis(name, array)
    ]
    if variable is not None and variable in arrays:
        return variable
    serving = {
        word
        for array in variables.values()
        for key in _REFERENCES
        for word in str(array.attrs.get(key, "")).replace(":", " ").split()
    }
    gridded = [name for name in arrays if horizontal_dims(variables, name)]
    gridded = gridded or [name for name in arrays if len(variables[name].dims) > 1]
    fields = [name for name in gridded if name not in serving and not _WEIGHTS.fullmatch(name)]
    return choose(fields or gridded, variable, location)


def choose(names: Iterable[str], variable: str | None, location: Location) -> str:
    """One of the names, or an error that lists them."""
    names = list(names)
    if not names:
        raise InputError(
            f"{location} holds no numbers on latitudes and longitudes. If they lie in a group, "
            "open that with xarray, and pass the DataArray to sphpipe.build."
        )
    if variable is None and len(names) == 1:
        return names[0]
    if variable is not None and variable in names:
        return variable
    problem = "several variables" if variable is None else f"no variable {variable!r}"
    raise InputError(
        f"{location} has {problem}. Choose from: {', '.join(names)} (variable= or --variable)."
    )


def _is_axis(name: str, array: Stored) -> bool:
    if array.dtype.kind not in "iuf" or name.endswith(("_bnds", "_bounds")):
        return False
    if is_axis_name(name):
        return True
    return len(array.dims) == 1 and bool(
        str(array.attrs.get("standard_name")) in ("latitude", "longitude")
        or _AXIS_UNITS.fullmatch(str(array.attrs.get("units")).strip())
    )


def damaged(location: Location, problem: str) -> InputError:
    """The error for a file that is not as its format demands."""
    return InputError(f"{location}: {problem}. The file is cut short or damaged: fetch it again.")


@contextmanager
def explained(location: Location, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into an error that names the file."""
    try:
        yield
    except SphpipeError:
        raise
    except MemoryError:
        raise InputError(
            f"{location}: reading it takes more memory than is free. If it is not damaged, "
            "use a coarser grid or a larger machine."
        ) from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise damaged(location, f"cannot be read as {kind} ({cause})") from error


def check_size(location: Location, nodes: tuple[int, ...], leading: tuple[int, ...] = ()) -> None:
    """Refuse a shape beyond the limits, before anything is allocated for it."""
    for shape, limit, unit in ((nodes, MAX_NODES, "nodes"), (leading, MAX_SLICES, "slices")):
        if math.prod(shape) > limit or 0 in shape:
            raise InputError(
                f"{location} claims {' × '.join(f'{size:,}' for size in shape)} {unit}, and from "
                f"1 to {limit:,} can be read. If it is not damaged, open it with xarray and pass "
                "a part of it to sphpipe.build."
            )
