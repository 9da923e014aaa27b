"""HEALPix maps in FITS: a binary table with a column for each map."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.variables import check_size, choose, damaged
from sphpipe.grids.recognition.healpix import is_polarisation

if TYPE_CHECKING:
    import xarray as xr


def looks_like_fits(location: Location, head: bytes) -> bool:
    """Whether the file begins as FITS does."""
    return head.startswith(b"SIMPLE  =")


def read_fits(location: Location, variable: str | None, title: str) -> xr.DataArray:
    """One map of the first HEALPix table. Beside Q and U, the default is the intensity."""
    fits = needed("astropy.io.fits", "healpix", location)
    with location.open() as file, warnings.catch_warnings():
        # A file that is cut short fails below, with a plainer message.
        warnings.filterwarnings("ignore", "File may have been truncated")
        with fits.open(file, memmap=False) as parts:
            tables = (x for x in parts if isinstance(x, fits.BinTableHDU))
            table = next((x for x in tables if "NSIDE" in x.header or "ORDERING" in x.header), None)
            if table is None:
                raise InputError(
                    f"{location} has no table with NSIDE and ORDERING, so it is no HEALPix map. "
                    "Open it with astropy, and pass the array or a DataArray to sphpipe.build."
                )
            return _map_of(table, variable, location)


def _map_of(table: Any, variable: str | None, location: Location) -> xr.DataArray:
    import xarray as xr

    header, names = table.header, list(table.columns.names)
    check_size(location, (header["NAXIS2"],))
    order = str(header.get("ORDERING", "")).strip().lower()
    if order not in ("ring", "nested", "nest"):
        raise InputError(
            f"{location}: ORDERING is {header.get('ORDERING')!r}, and only RING and NESTED are "
            "read. Set it, or bring the map to one resolution."
        )
    partial = (
        str(header.get("INDXSCHM")).strip() == "EXPLICIT"
        or str(header.get("OBJECT")).strip() == "PARTIAL"
    )
    maps = names[partial:]
    # In these files, plain Q and U are Stokes parameters too.
    spin = [x for x in maps if is_polarisation(x) or x.upper() in ("Q", "U")]
    name = choose(maps, variable or (maps[0] if spin and maps[0] not in spin else None), location)
    values = np.ravel(table.data[name])
    values = values.astype(values.dtype.newbyteorder("="))
    if (column := table.columns[name]).null is not None:
        # TNULL is a stored number, and astropy has scaled the values.
        null = column.null * (column.bscale or 1) + (column.bzero or 0)
        values = np.where(values == null, np.nan, values)
    if "BAD_DATA" in header:
        values = np.where(np.isclose(values, header["BAD_DATA"], rtol=1e-6, atol=0), np.nan, values)
    nside = header.get("NSIDE", round((len(values) / 12) ** 0.5))
    if not partial and len(values) != 12 * nside**2:
        raise damaged(location, f"NSIDE is {nside}, and there are {len(values):,} pixels")
    stated = {"grid_mapping_name": "healpix", "nside": nside, "indexing_scheme": order}
    coords: dict[str, Any] = {"crs": ((), 0, stated)}
    if partial:
        coords["cell_ids"] = "cells", np.ravel(table.data[names[0]]).astype(np.int64)
    attrs = {"units": column.unit, "COORDSYS": header.get("COORDSYS")}
    label = f"{name}_STOKES" if name in spin and not is_polarisation(name) else name
    return xr.DataArray(values, coords, "cells", label, {k: x for k, x in attrs.items() if x})
