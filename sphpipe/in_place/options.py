"""The options that only a dataset sampled in place takes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from sphpipe.errors import InputError
from sphpipe.options import GRIDS, option


@dataclass(frozen=True)
class DatasetOptions:
    """Where a dataset's mesh is, and how its levels are interpolated."""

    vertical: str | None = option(
        GRIDS, "Interpolate between levels linearly, or in the logarithm.", metavar="linear|log"
    )

    mesh: Any = option(GRIDS, "The file of the mesh, if the source lacks it.", metavar="FILE")

    def mesh_dataset(self, storage_options: Any = None) -> Any:
        """The Dataset that `mesh` gives or names, or None."""
        if self.mesh is None or hasattr(self.mesh, "data_vars"):
            return self.mesh
        if hasattr(self.mesh, "coords"):
            return self.mesh.coords.to_dataset()
        from sphpipe.formats.grids.open_dataset import open_variables

        if (data := open_variables(self.mesh, storage_options)) is None:
            raise InputError(
                "mesh= must be a Dataset, or a NetCDF or Zarr file. Give one of those."
            )
        return data

    def given(self, at: Any) -> dict[str, Any]:
        """The options that were given, and `at` if it was."""
        return {name: x for name, x in {"at": at or None, **vars(self)}.items() if x is not None}

    def __post_init__(self) -> None:
        if not isinstance(self.vertical, str | None) or self.vertical not in (
            None,
            "linear",
            "log",
        ):
            raise InputError(f"vertical={self.vertical!r} is not possible. Choose linear or log.")
