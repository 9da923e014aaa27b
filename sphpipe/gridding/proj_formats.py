"""Writes the formats that PROJ and GDAL take: GeoTIFF, and NOAA's GTX."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from sphpipe.errors import InputError
from sphpipe.field.inputs.tables import value_columns
from sphpipe.gridding.sheet import Sheet
from sphpipe.threads import usable_threads

_TILE = 256
_GDAL_CACHE_BYTES = 1 << 26
_NO_DATA = np.float32(-88.8888)
# PROJ takes anything larger in a GTX file for a gap.
_LARGEST_OFFSET = 1000.0


def write_geotiff(sheet: Sheet, path: Path, allowed: float) -> float:
    """Write one band for each layer, and return the error bound.

    The bands are float32 if the error then stays within `allowed`. A geoid in degrees follows
    PROJ's profile of geodetic TIFF grids.
    """
    import rasterio
    from rasterio.windows import Window

    nodes, known, (dy, dx) = sheet.nodes, sheet.description, sheet.nodes.steps
    single = sheet.bound + sheet.single_rounding <= allowed
    dtype, bound = ("f4", sheet.bound + sheet.single_rounding) if single else ("f8", sheet.bound)
    crs, names, units = sheet.crs(), value_columns(known, None), known.units
    # GDAL counts from the corner of a pixel, also where the file says that pixels are points.
    corner = float(nodes.x.min()) - dx / 2, float(nodes.y.max()) + dy / 2
    tags = {"AREA_OR_POINT": "Point", **sheet.attrs(bound)}
    # In another datum the values would be taken as above that datum's ellipsoid.
    if sheet.is_geoid and not nodes.moved:
        tags["TYPE"] = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
        tags |= {key: x for key, x in known.attrs.items() if key.startswith("target_crs_")}
        names, units = ["geoid_undulation"], "metre"
        crs = crs.from_epsg(4979) if crs.to_epsg(100) == 4326 else crs
    profile = {
        **{"height": len(nodes.y), "width": len(nodes.x), "count": known.layers},
        "transform": rasterio.Affine(dx, 0, corner[0], 0, -dy, corner[1]),
        "crs": crs.to_wkt(),
        "dtype": np.dtype(dtype).name,
        "nodata": np.nan if sheet.lacking else None,
        **{"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "interleave": "band"},
        **{"compress": "deflate", "predictor": 3, "zlevel": 1, "bigtiff": "if_safer"},
        "num_threads": usable_threads(),
    }
    with rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES, GDAL_PAM_ENABLED=False):
        with rasterio.open(path, "w", "GTiff", **profile) as image:
            image.update_tags(**tags)
            image.descriptions, image.units = names, [units] * known.layers
            for layer in range(known.layers):
                for k, strip in enumerate(sheet.strips(layer, rows=_TILE)):
                    window = Window(0, k * _TILE, *strip.shape[::-1])
                    image.write(strip.astype(dtype), layer + 1, window=window)
        # GDAL only logs a write that fails as it closes a file.
        with rasterio.open(path) as image:
            if image.crs is None:
                raise InputError(f"GeoTIFF cannot state the system {crs.name}. Write .nc or .zarr.")
            for layer in range(known.layers):
                for k, strip in enumerate(sheet.strips(layer, rows=_TILE)):
                    found = image.read(layer + 1, window=Window(0, k * _TILE, *strip.shape[::-1]))
                    if not np.array_equal(found, strip.astype(dtype), bool(sheet.lacking)):
                        raise OSError("it does not read back as it was written")
    return bound


def write_gtx(sheet: Sheet, path: Path, allowed: float) -> float:
    """Write float32 metres from south to north, and return the error bound."""
    if sheet.peak > _LARGEST_OFFSET:
        raise InputError(
            f"The values reach {sheet.peak:g} m, and in GTX any beyond {_LARGEST_OFFSET:g} m is "
            "read as a gap. Write .tif."
        )
    nodes, rounding = sheet.nodes, sheet.single_rounding
    with path.open("wb") as file:
        file.write(struct.pack(">4d2i", nodes.y.min(), nodes.x.min(), *nodes.steps, *nodes.shape))
        for strip in sheet.strips(0, northwards=True):
            values = strip.astype(np.float32)
            # The geoid passes through the mark of a gap, south of India.
            if (marks := values == _NO_DATA).any():
                sides = np.where(strip[marks] < float(_NO_DATA), -np.inf, np.inf)
                values[marks] = np.nextafter(_NO_DATA, sides.astype(np.float32))
                rounding = max(rounding, float(np.abs(values[marks] - strip[marks]).max()))
            values[np.isnan(values)] = _NO_DATA
            file.write(values.astype(">f4").tobytes())
    return sheet.bound + rounding
