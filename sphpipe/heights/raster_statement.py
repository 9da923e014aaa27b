"""What a raster file states of its heights, also where GDAL does not pass it on."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sphpipe.coordinates.cf_missing import MissingValues
from sphpipe.coordinates.systems import parse_crs
from sphpipe.errors import SphpipeError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location
from sphpipe.formats.grids.netcdf import netcdf_variables
from sphpipe.formats.grids.variables import Variables, grid_mapping_of
from sphpipe.heights.conversion import Conversion, ConversionOptions
from sphpipe.heights.geo_keys import EPOCH, GeoKeys
from sphpipe.heights.geoid import GeoidField
from sphpipe.heights.pixels import Coding, states_nodata
from sphpipe.heights.tags import stated_beside, stated_in_raster

_LATITUDES = re.compile(r"(?im)^lat(itude)?#|#units=degrees?_?n")


def cf_variables(location: Location) -> Variables:
    """The variables of a NetCDF file, with the types of their attributes, which GDAL drops."""
    with suppress(SphpipeError, OSError):
        return netcdf_variables(location)
    return {}


def read_statement(
    old: Any,
    band: int,
    variables: Variables,
    geoid: GeoidField,
    request: ConversionOptions,
    place: str,
) -> tuple[Conversion, Coding]:
    """The conversion of a band of a rasterio dataset, and the coding of its numbers."""
    import xarray as xr

    k, is_netcdf = band - 1, old.driver == "netCDF"
    attrs = {key: text.strip("{}") for key, text in old.tags(band).items()}
    dtype = stored = np.dtype(old.dtypes[k])
    mappings = {}
    if variable := variables.get(name := attrs.get("NETCDF_VARNAME", "")):
        mappings = grid_mapping_of(variables, name)
        attrs, stored = dict(variable.attrs), variable.dtype.newbyteorder("=")
    keys = GeoKeys.in_tiff(LocalPath.of(old.name)) if old.driver == "GTiff" else GeoKeys()
    crs = parse_crs(old.crs.to_wkt(version="WKT2_2019"), place) if old.crs else None
    if is_netcdf and not (crs or request.crs) and _is_in_degrees(old):
        crs = geoid.default_crs
    units = old.units[k] or _z_units(old)
    crs, stated = stated_in_raster(old.tags() | attrs, units, keys, request, crs, place)
    stated |= stated_beside(next(iter(mappings.values()), None), old.name)
    encoding = {"dtype": stored} | ({} if is_netcdf else {"rasterio_dtype": stored})
    missing = MissingValues.of(xr.Variable((), stored.type(0), attrs, encoding))
    nodata, packing = old.nodatavals[k], (old.scales[k], old.offsets[k])
    # GDAL gives NetCDF's default fill as if the file had stated it.
    is_tagged = states_nodata(attrs if is_netcdf else {"_FillValue": nodata})
    scale, offset = keys.packing if packing == (1, 0) else packing
    conversion = Conversion.of(geoid, request, crs, stated, place)
    if epoch := keys.number(EPOCH):
        conversion.notes.append(
            f"{place} states the epoch {epoch:g} for its coordinates, which the output lacks. "
            "Restore it with gdal_edit -a_coord_epoch."
        )
    if old.subdatasets:
        conversion.notes.append(f"{place} holds several images, and only the first is written.")
    return conversion, Coding(dtype, nodata, scale, offset, missing, is_tagged)


def _z_units(old: Any) -> str | None:
    """The heights' unit in a projection file of ArcInfo's form."""
    files = (Path(x) for x in old.files if x.lower().endswith((".prj", "prj.adf")))
    text = "\n".join(x.read_text("latin-1") for x in files if x.is_file())
    found = re.search(r"(?im)^Zunits\s+(?!NO\b)(\S+)", text)
    return found[1] if found else None


def _is_in_degrees(old: Any) -> bool:
    """Whether the axes of a NetCDF variable are latitude and longitude."""
    tags = "\n".join(f"{key}={text}" for key, text in old.tags().items())
    return bool(_LATITUDES.search(tags)) and not old.tags(ns="GEOLOCATION")
