"""Tables in NetCDF, HDF5 or Zarr: the variables along one dimension."""

import posixpath
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pyarrow as pa

from sphpipe.coordinates.columns import listed
from sphpipe.coordinates.names import Choices, candidates, find_columns
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.errors import InputError, warn
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.variables import Stored, Variables, Window
from sphpipe.formats.grids.zarr_group import warn_of_absent_chunks, zarr_variables
from sphpipe.formats.tables.cf import VariableColumn, is_column, marks
from sphpipe.formats.tables.parquet import BLOCK_BYTES, BLOCK_ROWS
from sphpipe.formats.tables.table import ArrowBlock, ArrowTable, explained, row_place

_ONLY_A_DIMENSION = "This is a netCDF dimension but not"
_HDF_EOS = {"Units": "units", "MissingValue": "missing_value", "Title": "long_name"}

_explained = partial(explained, kind="NetCDF or Zarr")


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


def open_zarr(location: Location, wanted: Choices) -> "VariableTable":
    with _explained(location):
        variables = zarr_variables(location)
    return VariableTable.open(location, variables, wanted, default_fill=False)


def open_netcdf(location: Location, wanted: Choices, is_hdf5: bool) -> "VariableTable":
    """The table in the file's root, or else in one of its groups."""
    with _explained(location):
        if is_hdf5 and find_spec("h5py") and has_points_in_groups(location, wanted):
            variables, wanted = group_variables(location, wanted)
        else:
            variables = netcdf_variables(location)
    return VariableTable.open(location, variables, wanted, default_fill=True)


@dataclass(frozen=True)
class VariableTable(ArrowTable):
    """A table whose columns are variables."""

    parts: tuple[VariableColumn, ...]

    @classmethod
    def open(
        cls, location: Location, variables: Variables, wanted: Choices, default_fill: bool
    ) -> "VariableTable":
        source = str(location)
        names = list(variables)
        found = find_columns(names, _marked(wanted, variables), source)
        angles = {role: names[index] for role, index in found.items()}
        along = _dimension({name: variables[name] for name in angles.values()}, source)
        kept = [n for n, v in variables.items() if is_column(v, along)]
        if left := [name for name in names if name not in kept]:
            shown = ", ".join(left[:20]) + ", …" * (len(left) > 20)
            warn(
                f"{source}: the output lacks {shown}. Only variables with one real "
                f"number, time or text for each {along} can be columns."
            )
        with _explained(source):
            parts = tuple(VariableColumn.of(name, variables[name], default_fill) for name in kept)
            schema = pa.schema([part.field() for part in parts])
            for name in angles.values() if location.is_folder() else ():
                warn_of_absent_chunks(location, name)
        for name in kept:
            warn_of_hdf_eos_packing(variables[name].attrs, f"{source}: {name}")
        count = variables[next(iter(angles.values()))].shape[0]
        return cls(source, schema, count, parts).finding(angles)

    def including(self, request: CoordinateRequest) -> "VariableTable":
        if request.columns.get("time", 0) is None:
            marked = _marked({"time": None}, {x.name: x.variable for x in self.parts})["time"]
            index = None if marked is None else self.names.index(marked)
            request = replace(request, columns={**request.columns, "time": index})
        return super().including(request)

    def blocks(self) -> Iterator[Callable[[], ArrowBlock]]:
        row_bytes = sum(
            max(8, part.variable.dtype.itemsize, *part.variable.shape[1:]) for part in self.parts
        )
        rows = max(1, min(BLOCK_ROWS, BLOCK_BYTES // row_bytes))
        for start in range(0, self.extent, rows):
            # Read here, in one thread: HDF5 allows no more.
            with _explained(f"{self.source}, row {start + 1} or later,"):
                cells = [part.read(start, start + rows) for part in self.parts]
            table = pa.Table.from_arrays(cells, schema=self.schema)
            yield partial(ArrowBlock, table, partial(row_place, self.source, start), self.reader)


def _marked(wanted: Choices, variables: Mapping[str, Stored]) -> Choices:
    """Fill in the coordinates that the user did not choose, from the variables' CF attributes."""
    chosen = dict(wanted)
    for role in (role for role in wanted if wanted[role] is None):
        scores = {name: marks(role, v.attrs) for name, v in variables.items() if len(v.dims) == 1}
        top = max(scores.values(), default=0)
        best = [name for name, score in scores.items() if score == top > 0]
        chosen[role] = best[0] if len(best) == 1 else None
    return chosen


def _dimension(angles: Mapping[str, Stored], source: str) -> str:
    lat, *others = angles.values()
    if len(lat.dims) != 1 or any(each.dims != lat.dims for each in others):
        shapes = " and ".join(f"{n}({', '.join(map(str, v.dims))})" for n, v in angles.items())
        raise InputError(
            f"{source} is not a table of points: {shapes} do not lie along one dimension. "
            "Stack the dimensions into one, or pass the arrays to Field.evaluate."
        )
    return lat.dims[0]
