"""Tables in NetCDF, HDF5 or Zarr: the variables along one dimension."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

import pyarrow as pa

from sphpipe.coordinates.names import Choices, find_columns
from sphpipe.coordinates.reader import CoordinateRequest
from sphpipe.errors import InputError, warn
from sphpipe.files.location import Location
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.variables import Stored, Variables
from sphpipe.formats.grids.zarr_group import warn_of_absent_chunks, zarr_variables
from sphpipe.formats.tables.arrow_table import ArrowBlock, ArrowTable, row_place
from sphpipe.formats.tables.cf import VariableColumn, is_column, marks
from sphpipe.formats.tables.hdf5_groups import (
    group_variables,
    has_points_in_groups,
    warn_of_hdf_eos_packing,
)
from sphpipe.formats.tables.parquet import BLOCK_BYTES, BLOCK_ROWS
from sphpipe.formats.tables.table import explained

_explained = partial(explained, kind="NetCDF or Zarr")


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
