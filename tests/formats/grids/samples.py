"""Small grid files, written by each format's own library where it has one."""

import io

import numpy as np
import xarray as xr

from sphpipe.files.locate import locate

LAT, LON = np.linspace(90, -90, 5), np.arange(8) * 45.0
VALUES = np.arange(40.0).reshape(5, 8)


def saved(folder, content, name="field"):
    (folder / name).write_bytes(content)
    return locate(folder / name)


def dataset():
    values = VALUES + 100 * np.arange(6).reshape(3, 2, 1, 1)
    return xr.Dataset(
        {"t": (("time", "level", "lat", "lon"), values, {"units": "K"})},
        {
            "time": ("time", [0.0, 1, 2], {"units": "days since 2020-01-01"}),
            "level": [850.0, 500],
            "lat": LAT,
            "lon": LON,
        },
    )


def netcdf(folder, format, data=None, **options):
    path = folder / "written.nc"
    (dataset() if data is None else data).to_netcdf(
        path, format=format, engine="netcdf4", **options
    )
    return path.read_bytes()


def pgm(comments="# Offset -108\n# Scale 0.003\n", size="8 5"):
    header = f"P5\n# Description A geoid\n{comments}{size}\n65535\n"
    return header.encode() + (VALUES * 1500 + 10).astype(">u2").tobytes()


def gdf(height=False):
    header = f"""\
           modelname     sample
          functional     geoid
                unit     meter
  latitude_parallels     5
 longitude_parallels     8
            gapvalue     999.0000
         grid_format     long_lat_{"height_" * height}value

   longitude  latitude  {"h_over_geoid" * height}  geoid
     [deg.]    [deg.]   {"[meter]" * height}  [meter]
end_of_head ==========
"""
    lines = (
        f"{LON[j]:10.4f} {LAT[i]:10.4f} {'7.5' * height} {value:12.6f}\n"
        for (i, j), value in np.ndenumerate(VALUES)
    )
    return (header + "".join(lines)).encode()


def geotiff(values=VALUES, keys=None, tags=None, before=b"", **options):
    """A GeoTIFF, or the one `before` with another image."""
    import tifffile

    keys = {1024: 2, 1025: 2, 2048: 4326} | (keys or {})
    directory = [1, 1, 0, len(keys)] + [n for key in sorted(keys) for n in (key, 0, 1, keys[key])]
    tags = {33550: (45, 45, 0), 33922: (0, 0, 0, 0, 90, 0)} | (tags or {})
    extra = [(34735, "H", len(directory), directory, True)] + [
        (code, "s" if isinstance(value, str) else "d", len(value), value, True)
        for code, value in tags.items()
        if value
    ]
    file = io.BytesIO(before)
    options = {"photometric": "minisblack", "append": bool(before)} | options
    tifffile.imwrite(file, values, extratags=extra, metadata=None, **options)
    return file.getvalue()


def grib(edition=2, values=VALUES, **keys):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
    grid = {
        "Ni": 8,
        "Nj": 5,
        "latitudeOfFirstGridPointInDegrees": 90,
        "latitudeOfLastGridPointInDegrees": -90,
        "longitudeOfFirstGridPointInDegrees": 0,
        "longitudeOfLastGridPointInDegrees": 315,
        "iDirectionIncrementInDegrees": 45,
        "jDirectionIncrementInDegrees": 45,
        "bitsPerValue": 16,
    }
    for key, value in (grid | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.ravel(values))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def grib_sample(name):
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(name)
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content
