"""The points in one group of an HDF5 file, as ICESat-2 and GEDI keep each beam's."""

import posixpath
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from sphpipe.coordinates.columns import listed
from sphpipe.coordinates.names import Choices, candidates
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import Stored, Variables, Window
from sphpipe.formats.tables.cf import marks

_ONLY_A_DIMENSION = "This is a netCDF dimension but not"
_HDF_EOS = {"Units": "units", "MissingValue": "missing_value", "Title": "long_name"}


def group_variables(location: Location, wanted: Choices) -> tuple[Variables, Choices]:
    """The variables of the group that has the points, and the choices, named from that group.

    Those of its subgroups count too, and those of its parent, where GEDI keeps its results.
    """
    with _opened(location) as file:
        paths: list[str] = []
        file.visit(paths.append)
        arrays = {x: _stored(location, x, file[x]) for x in paths if hasattr(file[x], "dtype")}
    arrays = {k: x for k, x in arrays.items() if _ONLY_A_DIMENSION not in str(x.attrs.get("NAME"))}
    group = _group(arrays, *next(iter(wanted.items())), str(location))
    parent = posixpath.dirname(group)
    above = {k: x for k, x in arrays.items() if parent and posixpath.dirname(k) == parent}
    within = {k: x for k, x in arrays.items() if k.startswith(f"{group}/")}

    def name(path: str) -> str:
        return path.lstrip("/").removeprefix(f"{group}/")

    chosen = {role: choice and name(choice) for role, choice in wanted.items()}
    return {name(path): x for path, x in (within | above).items()}, chosen


def _group(arrays: Variables, role: str, choice: str | None, source: str) -> str:
    paths = [path for path, array in arrays.items() if len(array.shape) == 1 and "/" in path]
    names = list(map(posixpath.basename, paths))
    if choice is None:
        usual = {paths[i] for i in candidates(names, role)}
        found = [x for x in paths if x in usual or marks(role, arrays[x].attrs)]
    else:
        found = [x for x in paths if f"/{x}".endswith("/" + choice.lstrip("/"))]
    if len(groups := set(map(posixpath.dirname, found))) == 1:
        return groups.pop()
    problem = f"has points in {len(groups)} groups" if found else f"has no {choice or role!r}"
    found = found or [x for x, name in zip(paths, names, strict=True) if role in name.lower()]
    shown = listed(found or paths, width=200)
    raise InputError(f"{source} {problem}. Give --{role} the path of one variable, from {shown}.")


def _stored(location: Location, path: str, dataset: Any) -> Stored:
    shape, attrs = dataset.shape or (), {}
    for key in dataset.attrs.keys() - {"DIMENSION_LIST", "REFERENCE_LIST"}:
        value = np.asarray(dataset.attrs[key])
        value = value.ravel()[0] if value.size == 1 else value
        attrs[key] = value.decode(errors="replace") if isinstance(value, bytes) else value
    attrs = {cf: attrs[own] for own, cf in _HDF_EOS.items() if own in attrs} | attrs
    # HDF5 need not name dimensions, so those of one length count as one.
    dims = tuple(f"point of {size}" for size in shape)
    return Stored(dims, shape, dataset.dtype, attrs, partial(_read, location, path))


def warn_of_hdf_eos_packing(attrs: Mapping[str, Any], place: str) -> None:
    """Warn of a scale or an offset that is not CF's. Products differ in the formula for those."""
    plain = {"ScaleFactor": 1, "Offset": 0}
    stated = [f"{k} {attrs[k]}" for k, x in plain.items() if np.any(attrs.get(k, x) != x)]
    if stated and not attrs.keys() & {"scale_factor", "add_offset"}:
        warn(
            f"{place} states {' and '.join(stated)}, but its numbers are used as they are stored. "
            "Give it CF's scale_factor and add_offset to have them unpacked."
        )


def _read(location: Location, path: str, window: Window) -> np.ndarray:
    with _opened(location) as file:
        return np.asarray(file[path][window])


@contextmanager
def _opened(location: Location) -> Iterator[Any]:
    with location.open() as file, needed("h5py", "netcdf", location).File(file, "r") as hdf5:
        yield hdf5


def has_points_in_groups(location: Location, wanted: Choices) -> bool:
    """Whether the file has groups, and its root lacks the first coordinate."""
    role, choice = next(iter(wanted.items()))
    with _opened(location) as file:
        root = {k: _stored(location, k, x) for k, x in file.items() if hasattr(x, "dtype")}
        has_groups = len(root) < len(file)
    marked = choice is None and any(marks(role, x.attrs) for x in root.values())
    return has_groups and not (marked or candidates(list(root), role, choice))
