"""Made-up files under the names that the examples use. A file wins over a model's name."""

import gzip
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import sphpipe
from workflows import generated

_EGM = """EGMF-1
Name made-up
ModelRadius 6378137
ModelMass 3.986004418e14
AngularVelocity 7292115e-11
ReferenceRadius 6378137
ReferenceMass 3.986004418e14
Flattening 1/298.257223563
HeightOffset -0.4
ID MADEUP00
"""


def _egm(path: Path) -> None:
    """GeographicLib's pair of files, whose correction series makes a geoid of a gravity model."""
    c, s = generated.gravity_model(120).to_arrays()
    c[0, 0] = 0
    m, n = np.triu_indices(len(c))
    series = np.array([len(c) - 1] * 2, "<i4").tobytes()
    series += np.concatenate([c[n, m], s[n, m][m > 0]]).astype("<f8").tobytes()
    correction = np.zeros(2, "<i4").tobytes() + np.array([-0.05], "<f8").tobytes()
    path.write_text(_EGM)
    Path(f"{path}.cof").write_bytes(b"MADEUP00" + series + correction)


def _gfc(path: Path) -> None:
    generated.gravity_model(24).to_file(path)


def _plain(path: Path) -> None:
    path.write_text("0 0 1 0\n1 0 0 0\n1 1 0 0\n2 0 -9e-5 0\n2 1 0 0\n2 2 3.5e-5 0\n")


def _months(_: Path) -> None:
    for month, days in enumerate(["2010001-2010031", "2010032-2010059"]):
        c22 = 2.4390e-6 + 1e-10 * month
        text = f"3.986004415e14 6378136.3\n2 0 -4.8416e-4 0\n2 1 0 0\n2 2 {c22} -1.4e-6\n"
        Path(f"GSM-2_{days}.gz").write_bytes(gzip.compress(text.encode()))


def _degree_1_note(path: Path) -> None:
    months = "20100101.0000 20100201.0000", "20100201.0000 20100301.0000"
    rows = (
        f"GRCOF2 1 {m} {k + 1}e-10 {m}e-10 0 0 {month}\n"
        for k, month in enumerate(months)
        for m in (0, 1)
    )
    path.write_text("".join(rows))


def _zonal_note(path: Path) -> None:
    path.write_text(
        "C20 is zero tide\nGM: 398600.4415 (km^3/s^2)\nR: 6378.1363 (km)\nProduct:\n"
        "55197.0 2010.0000 -4.841694e-4 0 0 NaN NaN NaN 55228.0 2010.0849\n"
        "55228.0 2010.0849 -4.841695e-4 0 0 NaN NaN NaN 55256.0 2010.1616\n"
    )


def _crust(path: Path) -> None:
    rows = (f"{n} {m} {np.cos(n * m) / n:.4f}\n" for n in range(1, 21) for m in range(-n, n + 1))
    path.write_text("1 20 1 1 1\n2015.0\n" + "".join(rows))


def _waves(lat: np.ndarray, lon: np.ndarray, phase: float = 0) -> np.ndarray:
    """A smooth field of about ±1."""
    north, east = np.radians(lat), np.radians(lon)
    waves = np.cos(north) ** 5 * np.sin(north) * np.sin(5 * east - phase)
    return np.cos(2 * north) + waves + 0.3 * np.cos(north) ** 2 * np.cos(2 * east + phase)


def _grid(phase: float = 0) -> xr.DataArray:
    lat, lon = np.linspace(90, -90, 37), np.arange(0, 360, 5.0)
    return xr.DataArray(_waves(lat[:, None], lon, phase), {"lat": lat, "lon": lon})


def _weather(path: Path) -> None:
    times = pd.date_range("2024-06-01", periods=5, freq="6h", name="time")
    slices = xr.concat([275 + 22 * _grid(step / 2) for step in range(len(times))], times)
    slices.assign_attrs(units="K").to_dataset(name="t2m").to_netcdf(path)


def _model_levels(path: Path) -> None:
    times = pd.date_range("2024-06-01", periods=5, freq="6h", name="time")
    b = xr.DataArray(np.linspace(0, 1, 9) ** 2, dims="lev")
    ap = 2e4 * (1 - b) * (0.25 + b)
    ps = xr.concat([1e5 + 1e3 * _grid(step / 2) for step in range(len(times))], times)
    share = ((ap + b * ps) / 1e5).transpose("time", "lev", ...)
    data = xr.Dataset({"t": 290 * share**0.19, "q": 0.01 * share**3, "ps": ps, "ap": ap, "b": b})
    data["lev"] = (ap / 1e5 + b).assign_attrs(formula_terms="ap: ap b: b ps: ps")
    data.chunk(time=1, lev=3).to_zarr(path, zarr_format=2)


def _ocean(path: Path) -> None:
    j, i = np.meshgrid(np.arange(40.0), np.arange(60.0), indexing="ij")
    lat, lon = 35 + j / 2 + 2 * np.sin(i / 20), 165 + i / 2 + j / 8
    depth = xr.DataArray([5.0, 100, 500, 2000], dims="lev", attrs={"units": "m"})
    time = pd.date_range("2024-05-16", periods=3, freq="30D", name="time")
    surface = xr.DataArray(18 + 5 * _waves(lat, lon), dims=["j", "i"]).where(i + j < 90)
    thetao = xr.concat([2 + (surface + k) * np.exp(-depth / 700) for k in range(3)], time)
    places = {"latitude": (("j", "i"), lat), "longitude": (("j", "i"), lon), "lev": depth}
    xr.Dataset({"thetao": thetao.transpose("time", "lev", ...)}, places).to_netcdf(path)


def _float(path: Path) -> None:
    share = np.linspace(0, 1, 121)
    times = pd.date_range("2024-06-01", periods=len(share), freq="6h")
    places = {"lat": 42 + 3 * share, "lon": (358 + 5 * share) % 360 - 180}
    depth = 1000 - 990 * np.cos(6 * np.pi * share)
    pd.DataFrame({"time": times, **places, "depth_m": depth}).to_csv(path, index=False)


def _sonde(path: Path) -> None:
    share = np.linspace(0, 1, 50)
    times = pd.date_range("2024-06-01T11:00", periods=len(share), freq="2min")
    places = {"lat": 48.2 + share, "lon": 16.4 + 2 * share, "p_hPa": 950 - 800 * share}
    pd.DataFrame({"time": times, **places}).to_csv(path, index=False)


def _wind(path: Path) -> None:
    east = 10 * np.cos(np.radians(_grid().lat)) + 0 * _grid()
    xr.Dataset({"u": east, "v": 0 * east}).to_netcdf(path)


def _pgm(path: Path) -> None:
    pixels = np.round((30 * _grid().values + 108) / 0.003).astype(">u2")
    path.write_bytes(b"P5\n# Offset -108\n# Scale 0.003\n72 37\n65535\n" + pixels.tobytes())


def _geotiff(path: Path, values: np.ndarray, west: float, north: float, step: float) -> None:
    import rasterio

    place = rasterio.Affine(step, 0, west, 0, -step, north)
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, "EPSG:4326", place, "float32") as file:
        file.write(values.astype("float32"), 1)
        file.units = ["m"]


def _dem(path: Path) -> None:
    y, x = np.mgrid[0:6:200j, 0:8:300j]
    ridges = sum(np.sin(k * x + np.cos(k * y)) * np.cos(k * y - x) / k for k in (1, 2, 5, 11))
    _geotiff(path, 1500 + 800 * ridges, 7, 48, 0.01)


def _regional_geoid(path: Path) -> None:
    _geotiff(path, 47 + np.add.outer(np.arange(20), np.arange(20)) / 20, 5, 52, 0.5)


def _datum_shift(path: Path) -> None:
    import rasterio

    _geotiff(path, np.full((20, 20), 0.9), -110, 45, 0.5)
    with rasterio.open(path, "r+") as file:
        kind = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
        file.update_tags(TYPE=kind, source_crs_epsg_code=7968, target_crs_epsg_code=5703)


def _cloud(path: Path) -> None:
    import laspy
    import pyproj

    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.header.add_crs(pyproj.CRS("EPSG:32632"))
    cloud.x, cloud.y, cloud.z = np.arange(9) + np.array([[480e3], [5360e3], [500]])
    cloud.write(path)


def _track() -> pd.DataFrame:
    return generated.flight_lines(3).drop(columns="line").head(5)


def _scattered(count: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    lat, lon = np.degrees(np.arcsin(rng.uniform(-1, 1, count))), rng.uniform(-180, 180, count)
    anomaly = 20 * _waves(lat, lon) + rng.normal(0, 2, count)
    return pd.DataFrame({"lat": lat, "lon": lon, "anomaly": anomaly})


def _shots(path: Path) -> None:
    shots = _scattered(1_000_000).rename(columns={"anomaly": "height"})
    shots.assign(weight=1.0).to_parquet(path)


def _flight(path: Path) -> None:
    line = generated.flight_lines(400).query("line == 19").drop(columns="line")
    model = generated.gravity_model(120)
    field = sphpipe.evaluate(model, **line, quantity="gravity_disturbance")
    line.assign(measured=field + generated.buried_mass(line)).to_csv(path, index=False)


def _gravity_stations(path: Path) -> None:
    stations = generated.flight_lines(2).drop(columns="line").rename(columns={"height": "H"})
    stations.assign(observed=980_700 - 0.3086 * stations.H).to_csv(path, index=False)


def _swarm(path: Path) -> None:
    track = generated.orbit("2025-03-01", 50).set_axis(
        ["Timestamp", "Latitude", "Longitude", "Radius"], axis=1
    )
    track.assign(Radius=track.Radius + 6_371_200).to_csv(path, index=False)


def _polar_track(path: Path) -> None:
    # An orbit's ground track, flown in a day.
    track = generated.orbit("2024-06-01", 240)[["lat", "lon"]]
    times = pd.date_range("2024-06-01", periods=len(track), freq="6min")
    track.assign(time=times).to_csv(path, index=False)


def _geopackage(path: Path) -> None:
    import geopandas

    points = geopandas.points_from_xy(_track().lon, _track().lat, crs="EPSG:4326")
    geopandas.GeoDataFrame(geometry=points).to_file(path)


def _magnetic_store(path: Path) -> None:
    provide(["igrf"])
    sphpipe.build("igrf", path)


def _folder(name: str, write: Callable[[Path], object]) -> Callable[[Path], None]:
    def fill(path: Path) -> None:
        path.mkdir(parents=True)
        write(path / name)

    return fill


def _csv(path: Path) -> None:
    _track().to_csv(path, index=False)


_WRITERS: dict[str, Callable[[Path], object]] = {
    "egm2008": _egm,
    "egm96": _egm,
    "EGM2008.gfc": _gfc,
    "model.gfc": _gfc,
    "GSM-2_*.gz": _months,
    "TN-13.txt": _degree_1_note,
    "TN-14.txt": _zonal_note,
    "LCS-1.shc": _crust,
    "table.txt": _plain,
    "zeta_to_n.txt": _plain,
    "igrf": generated.write_magnetic_model,
    "IGRF14.shc": generated.write_magnetic_model,
    "igrf.zarr": _magnetic_store,
    "geoid.zarr": lambda path: sphpipe.build(30 * _grid().rename("geoid"), path),
    "era5.nc": _weather,
    "model.zarr": _model_levels,
    "buckets/runs/model.zarr": _model_levels,
    "thetao.nc": _ocean,
    "float.csv": _float,
    "sonde.csv": _sonde,
    "wind.nc": _wind,
    "egm96-5.pgm": _pgm,
    "us_noaa_g2018p0.tif": _regional_geoid,
    "us_noaa_vertconw.tif": _datum_shift,
    "dem.tif": _dem,
    "tiles/": _folder("dem.tif", _dem),
    "survey.laz": _cloud,
    "track.csv": _csv,
    "track.csv.gz": _csv,
    "survey.csv": _csv,
    "day*.csv.gz": lambda _: _csv(Path("day1.csv.gz")),
    "wells/": _folder("wells.csv", _csv),
    "wells.gpkg": _geopackage,
    "survey.xlsx": lambda path: _track().to_excel(path, sheet_name="North", index=False),
    "survey.parquet": lambda path: _track().to_parquet(path),
    "survey.xyz": lambda path: path.write_text("480000 5360000 500.0\n480010 5360010 501.5\n"),
    "points.txt": lambda path: path.write_text("48.2 16.4\n-33.9 18.4\n"),
    "survey/": lambda path: generated.write_points(path, 100_000),
    "buckets/tracks/2024/": _folder("a.parquet", lambda path: _track().to_parquet(path)),
    "stations.csv": lambda path: _scattered(5000).to_csv(path, index=False),
    "shots/": _folder("a.parquet", _shots),
    "flight.csv": _flight,
    "orbit.csv": lambda path: generated.orbit("2025-03-01", 1700).to_csv(path, index=False),
    "gravity_stations.csv": _gravity_stations,
    "swarm.csv": _swarm,
    "polar_track.csv": _polar_track,
}


def provide(names: Iterable[str]) -> None:
    """Write those of these files that have a stand-in and are not in the current folder yet."""
    for name in names:
        if name in _WRITERS and not Path(name).exists():
            _WRITERS[name](Path(name))
