"""`build`: from a source to a field, in memory or in a store."""

from __future__ import annotations

from typing import Any

from sphpipe.builder.writing import write_store
from sphpipe.field.field import Field
from sphpipe.files.locate import locate
from sphpipe.files.location import PathOrUrl
from sphpipe.options import given, takes
from sphpipe.progress import delayed_progress
from sphpipe.sources.choose import source_for
from sphpipe.sources.filling import in_memory
from sphpipe.sources.options import COMMON_OPTIONS, Options
from sphpipe.store.transaction import check_target


@takes(Options, COMMON_OPTIONS)
def build(
    source: Any, store: PathOrUrl | None = None, *, overwrite: bool = False, **options: Any
) -> Field:
    """Turn a model or a grid into a field that can be evaluated anywhere.

    This is the pre-computation of Ivanov and Petrushev (2016), §5.2. A store is written by Dask
    tasks, on whichever scheduler is current. Its size is logged first, to ``sphpipe`` at level
    INFO. If the build is interrupted, the same call resumes it.

    Parameters
    ----------
    source : name, path, URL, Model, pyshtools coefficients, DataArray or Dataset
        Coefficients, a grid with latitudes and longitudes in degrees, or a HEALPix map, which may
        be a flat array. A list of models of different epochs is interpolated linearly in time.
        ``sphpipe models`` lists the names.
    store : path or URL, optional
        Where to write the Zarr store. Without it the field lives in memory.
    overwrite : bool
        Replace a store that is there. Anything else is never replaced.

    Returns
    -------
    Field

    Raises
    ------
    SphpipeError
        For a source or an option that cannot give a field within `eps`, or a store that
        the disk cannot hold.
    """
    checked = Options(**given(Options, options, "build"))
    with delayed_progress("Building") as advance:
        if store is None:
            return Field(*in_memory(source_for(source, checked), advance))
        location = locate(store, checked.storage_options)
        check_target(location, overwrite)
        return write_store(source_for(source, checked), location, overwrite, advance)
