"""``xarray.open_dataset(store, engine="sphpipe")``."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing


class _Grid(BackendArray):
    """Reads only the tiles that an index touches."""

    def __init__(self, lazy: Any) -> None:
        self.lazy, self.shape, self.dtype = lazy, lazy.shape, np.dtype(np.float64)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        return np.asarray(self.lazy[key].compute(scheduler="synchronous"))


class SphpipeBackend(BackendEntrypoint):
    description = "The plain latitude–longitude grid of a sphpipe store"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "storage_options")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        from sphpipe.field.field import open_field

        field = open_field(filename_or_obj, storage_options=storage_options)
        grid = field.to_xarray()
        chunks = {"preferred_chunks": dict(zip(grid.dims, grid.data.chunksize, strict=True))}
        lazy = indexing.LazilyIndexedArray(_Grid(grid.data))
        variable = xr.Variable(grid.dims, lazy, grid.attrs, chunks)
        attrs = {**field._manifest.description.provenance.to_json(), "Conventions": "CF-1.11"}
        dataset = xr.Dataset({field.name: variable}, grid.coords, attrs)
        return dataset.drop_vars(drop_variables or [], errors="ignore")
