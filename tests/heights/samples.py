"""Made-up geoids, rasters and point clouds, and the geoid's heights by other means than ours."""

import struct

import laspy
import numpy as np
import pyproj
import rasterio
from rasterio import Affine

FOOT, US_FOOT = 0.3048, 1200 / 3937
# The north-west corner and the size of a pixel, within the regional geoid.
PLACES = {"EPSG:4326": (8.5, 48.5, 0.002), "EPSG:32632": (470_000, 5_370_000, 100)}


def smooth_geoid(lat, lon):
    """N of degree 3, in metres."""
    lat, lon = np.radians(lat), np.radians(lon)
    x, y, z = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    return 12 + 40 * x * z - 55 * y + 30 * x * y * z


def write_gtx(path, south, west, step, values):
    head = struct.pack(">4d2i", south, west, step, step, *values.shape)
    path.write_bytes(head + values.astype(">f4").tobytes())
    return path


def write_global_geoid(path):
    lat, lon = np.meshgrid(np.arange(-90, 91, 5), np.arange(-180, 180, 5), indexing="ij")
    return write_gtx(path, -90, -180, 5, smooth_geoid(lat, lon))


def write_regional_geoid(path):
    """A rough grid from 48° to 49° N and from 8° to 9° E."""
    return write_gtx(path, 48, 8, 0.05, np.random.default_rng(0).normal(48, 1, (21, 21)))


def degrees(crs, x, y):
    level = pyproj.CRS(crs).to_2d()
    return pyproj.Transformer.from_crs(level, 4326, always_xy=True).transform(x, y)[::-1]


def proj_geoid(grid, lat, lon):
    """N by PROJ's bilinear look-up; infinite outside the grid."""
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={grid} +multiplier=1")
    return shift.transform(lon, lat, np.zeros_like(lat))[2]


def relief(shape=(90, 120), dtype="f4"):
    return np.random.default_rng(1).uniform(100, 900, shape).astype(dtype)


def write_raster(path, values=None, crs="EPSG:4326", place=None, tags=None, set=None, **options):
    """`set` holds attributes of the dataset, such as its scales."""
    values = relief() if values is None else values
    values = values.reshape(-1, *values.shape[-2:])
    west, north, pixel = place or PLACES[(crs or "EPSG:32632").partition("+")[0]]
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    options = {"driver": "GTiff", "transform": Affine(pixel, 0, west, 0, -pixel, north)} | options
    path.parent.mkdir(exist_ok=True, parents=True)
    with rasterio.open(path, "w", **shape, dtype=values.dtype, crs=crs, **options) as out:
        out.update_tags(**tags or {})
        for name, value in (set or {}).items():
            setattr(out, name, value)
        out.write(values)
    return path


def heights_in(path, band=1):
    """A band's heights, with NaN for gaps."""
    with rasterio.open(path) as file:
        values = file.read(band, masked=True).astype(float).filled(np.nan)
        return values * file.scales[band - 1] + file.offsets[band - 1]


def pixel_degrees(path, crs=None):
    with rasterio.open(path) as file:
        rows, columns = np.indices(file.shape) + 0.5
        a, b, c, d, e, f = file.transform[:6]
        x, y = a * columns + b * rows + c, d * columns + e * rows + f
        return degrees(crs or file.crs.to_wkt(), x, y)


def cloud(version="1.4", point_format=6, crs="EPSG:32632", count=500, at=(480e3, 5360e3), extra=()):
    """Points within 1000 units of `at`, with random bytes in every other dimension."""
    header, rng = (
        laspy.LasHeader(version=version, point_format=point_format),
        np.random.default_rng(2),
    )
    header.scales, header.offsets = np.full(3, 0.001), np.array([*at, 0.0])
    header.add_extra_dims(list(extra))
    if crs:
        header.add_crs(pyproj.CRS(crs))
    dtype = header.point_format.dtype()
    array = np.frombuffer(bytearray(rng.bytes(count * dtype.itemsize)), dtype)
    points = laspy.LasData(header, laspy.PackedPointRecord(array, header.point_format))
    points.X, points.Y, points.Z = rng.integers(0, 10**6, (3, count))
    points.withheld = np.zeros(count, bool)
    if "gps_time" in dtype.names:
        points.gps_time = np.arange(count) * 1e-3
    return points


def saved(points, path):
    points.write(path)
    return path


def assert_same_but_for_z(old, new):
    assert old.points.array.dtype == new.points.array.dtype
    for name in set(old.points.array.dtype.names) - {"Z"}:
        assert old.points.array[name].tobytes() == new.points.array[name].tobytes(), name


def assert_close(values, expected, tolerance):
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance)
