"""Grids that lack a pole, reduced grids and vectors."""

import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe.errors import InputError
from sphpipe.grids.recognition.rings import Rings, Spacing
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.options import Options
from sphpipe.verify.grid_sums import global_sum
from tests.builder.test_from_grid import rough, series_on, stored, synthesised
from tests.oracle import LONG, PI, direct_sum, random_coefficients

LATITUDES = {
    "both poles": lambda n: np.linspace(-90, 90, n),
    "centred": lambda n: np.linspace(-90, 90, 2 * n + 1)[1::2],
    "no poles": lambda n: np.linspace(-90, 90, n + 2)[1:-1],
    "north": lambda n: np.linspace(-90, 90, n + 1)[1:],
    "south": lambda n: np.linspace(-90, 90, n + 1)[:-1],
    "north and half": lambda n: np.linspace(-90, 90, 2 * n)[1::2],
    "south and half": lambda n: np.linspace(-90, 90, 2 * n)[::2],
    "Gaussian": lambda n: np.degrees(np.arcsin(np.polynomial.legendre.leggauss(n)[0])),
}
KINDS = st.sampled_from(sorted(LATITUDES))
WIND = Options(eps=1e-12, vector=("u", "v"))


def regular(function, lat, lon):
    values = function(*np.meshgrid(lat, lon, indexing="ij"))
    dims = ("component", "lat", "lon")[-values.ndim :]
    return xr.DataArray(values, {"lat": lat, "lon": lon}, dims)


def reduced(function, lat, counts, seed=0):
    order = np.random.default_rng(seed).permutation(sum(counts))
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])[order]
    lat = np.repeat(lat, counts)[order]
    values = function(lat, lon)
    coords = {"lat": ("values", lat), "lon": ("values", lon - 360 * (lon > 180))}
    return xr.DataArray(values, coords, ("component", "values")[-values.ndim :])


def octahedral(rows, first):
    return [first + 4 * min(row, rows - 1 - row) for row in range(rows)]


def series(degree, seed):
    return lambda lat, lon: direct_sum(*random_coefficients(degree, seed), lat, lon)


def wind(degree, seed):
    """East and north of a vector whose Cartesian components are series: one degree more."""

    def components(lat, lon):
        x, y, z = (series(degree, seed + k)(lat, lon) for k in range(3))
        lat, lon = np.radians(lat), np.radians(lon)
        outward = x * np.cos(lon) + y * np.sin(lon)
        return np.array(
            [y * np.cos(lon) - x * np.sin(lon), z * np.cos(lat) - outward * np.sin(lat)]
        )

    return components


def on_nodes(function, grid, rows):
    lat, lon = grid.lat.degrees(rows), grid.lon.degrees(grid.lon.nodes())
    return function(*np.meshgrid(lat, lon, indexing="ij"))


@settings(max_examples=60)
@given(KINDS, st.integers(0, 9), st.integers(3, 12), st.booleans(), st.sampled_from("048d"))
def test_every_kind_of_ring_gives_the_series_it_was_made_from(kind, degree, spare, flip, saved):
    lat = LATITUDES[kind](degree + spare)[:: -1 if flip else 1]
    columns = 2 * degree + spare + 1
    data = regular(series(degree, spare), lat, np.arange(columns) * 360 / columns - 180)
    lat = {"0": lat, "4": lat.astype("f4"), "8": lat.round(8), "d": lat.round(3)}[saved]
    sampled = sample_grid(data.assign_coords(lat=lat), Options(eps=1e-12), "grid")
    assert sampled.description.degree == degree
    error = np.abs(stored(sampled) - series_on(sampled.grid, *random_coefficients(degree, spare)))
    # The source's own coordinates are rounded.
    assert (
        error.max() <= sampled.source_error + sampled.node_error + 2e-15 * degree * abs(data).max()
    )


@settings(max_examples=20)
@given(KINDS, st.integers(0, 7), st.integers(3, 12))
def test_a_reduced_grid_in_any_order_gives_its_series(kind, degree, spare):
    lat = LATITUDES[kind](degree + spare)
    data = reduced(series(degree, spare), lat, octahedral(len(lat), 2 * degree + spare), spare)
    sampled = sample_grid(data, Options(eps=1e-12), "grid")
    assert sampled.description.degree == degree
    error = np.abs(stored(sampled) - series_on(sampled.grid, *random_coefficients(degree, spare)))
    assert (
        error.max() <= sampled.source_error + sampled.node_error + 2e-15 * degree * abs(data).max()
    )


@rough
@pytest.mark.parametrize("kind", LATITUDES)
@pytest.mark.parametrize("thinned", [False, True])
def test_rough_values_are_reproduced_at_their_nodes(kind, thinned):
    def noise(lat, lon):
        return np.random.default_rng(0).normal(size=lat.shape)

    lat = LATITUDES[kind](13)
    data = regular(noise, lat, np.arange(0, 360, 15))
    if thinned:
        data = reduced(noise, lat, octahedral(13, 6))
    field = sphpipe.build(data, eps=1e-10)
    assert abs(field.evaluate(lat=data.lat, lon=data.lon) - data).max() <= field.error_bound


@rough
@settings(max_examples=50)
@given(KINDS, st.integers(2, 16), st.booleans(), st.booleans(), st.sampled_from([None, 3]))
def test_the_sum_that_verifies_agrees_with_the_build_on_rough_values(kind, rows, odd, thin, cut):
    def noise(lat, lon):
        return np.random.default_rng(rows).normal(size=(2, *lat.shape))

    lat = LATITUDES[kind](rows)
    data = regular(noise, lat, np.arange(rows + 5) * 360 / (rows + 5))
    if thin:
        data = reduced(noise, lat, octahedral(rows, rows + 2))
    options = Options(eps=1e-12, vector=("u", "v") if odd else None, degree=cut)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sphpipe.sources.from_grid.warn", lambda *_: None)
        sampled = sample_grid(data, options, "grid")
    lat, lon = on_nodes(lambda *both: both, sampled.grid, sampled.grid.lat.nodes())
    every = slice(None, None, lat.size // 40 + 1)
    summed = global_sum(sampled.sampler.layers, cut, lat.ravel()[every], lon.ravel()[every])
    error = np.abs(stored(sampled).reshape(2, -1)[:, every] - summed).max()
    assert error <= sampled.source_error + sampled.node_error


@pytest.mark.parametrize("spacing", Spacing)
def test_the_rounding_allowance_holds_twice_over_against_long_double(spacing):
    rings = Rings(spacing, 151)
    values = np.random.default_rng(0).choice([-1.0, 1.0], (151, 1))
    x, rows = np.cos(rings.angles()), np.cos(np.arange(rings.steps + 1) * PI / rings.steps)
    truth = np.zeros(len(rows), LONG)
    for k, value in enumerate(values[:, 0]):
        others = np.delete(x, k)
        truth += value * ((rows[:, None] - others) / (x[k] - others)).prod(axis=1)
    found = rings.resample(values * np.ones(7), odd=False)
    assert np.abs(found - truth[:, None]).max() <= rings.rounding(7) / 2


def test_gaussian_latitudes_are_those_of_scipy():
    from scipy.special import roots_legendre

    found = np.sin(np.radians(Rings(Spacing.GAUSSIAN, 641).latitudes()))
    assert np.abs(found - roots_legendre(641)[0]).max() < 1e-15


@settings(max_examples=30)
@given(KINDS, st.integers(0, 6), st.integers(4, 9), st.booleans())
def test_a_wind_is_continued_over_the_poles(kind, degree, spare, thinned):
    lat, columns = LATITUDES[kind](degree + spare), 2 * degree + spare + 2
    data = regular(wind(degree, spare), lat, np.arange(columns) * 360 / columns)
    if thinned:
        data = reduced(wind(degree, spare), lat, octahedral(len(lat), columns))
    sampled = sample_grid(data, WIND, "grid")
    assert (sampled.odd, sampled.description.degree) == (True, degree + 1)
    rows = np.arange(-5, sampled.grid.lat.count + 5)
    truth = on_nodes(
        wind(degree, spare), sampled.grid, np.clip(rows, 0, sampled.grid.lat.count - 1)
    )
    found, allowed = stored(sampled, rows), 1e-12 * sampled.least_peak
    assert np.abs(found - truth)[:, 5:-5].max() <= allowed
    mirrored = -np.roll(found[:, 10:5:-1], sampled.grid.lon.count // 2, axis=-1)
    assert np.abs(found[:, :5] - mirrored).max() <= sampled.pole_error <= allowed


@pytest.mark.parametrize("kind", LATITUDES)
def test_solid_rotation_across_the_poles_has_degree_one(kind):
    def rotation(lat, lon):
        lat, lon = np.radians(lat), np.radians(lon)
        return np.array([np.sin(lat) * np.cos(lon), -np.sin(lon)])

    sampled = sample_grid(regular(rotation, LATITUDES[kind](12), np.arange(0, 360, 20)), WIND, "")
    rows = np.arange(-4, sampled.grid.lat.count + 4)
    assert sampled.band == (1, 1)
    assert np.abs(stored(sampled, rows) - on_nodes(rotation, sampled.grid, rows)).max() < 1e-13


def test_separable_two_dimensional_coordinates_are_read_as_axes():
    data = synthesised()
    lat, lon = np.meshgrid(data.lat, data.lon, indexing="ij")
    coords = {"XLAT": (("j", "i"), lat), "XLONG": (("i", "j"), lon.T)}
    other = xr.DataArray(data.values, coords, ("j", "i"))
    assert (
        stored(sample_grid(other, Options(), "")) == stored(sample_grid(data, Options(), ""))
    ).all()


def test_a_compact_build_takes_the_coarsest_grid_and_knows_its_peak():
    sampled = sample_grid(synthesised(), Options(compact=True, oversampling=1.2), "grid")
    values = stored(sampled)
    assert values.shape == (1, 13, 24)
    assert sampled.least_peak <= np.abs(values).max() <= sampled.most_peak
    assert sampled.most_peak == pytest.approx(sampled.least_peak)


def test_scattered_points_and_broken_rings_are_refused():
    data = reduced(np.add, LATITUDES["Gaussian"](8), octahedral(8, 20))
    with pytest.raises(InputError, match="do not go evenly round the globe"):
        sphpipe.build(data[1:])
    with pytest.raises(InputError, match="list of points: 208 of them, on 208 latitudes"):
        sphpipe.build(data.assign_coords(lat=("values", np.linspace(-80, 80, 208))))
    data[5] = np.nan
    with pytest.raises(InputError, match=f"1 of 208 nodes, first at latitude {data.lat[5]:g}°"):
        sphpipe.build(data)


def test_echam_temperature_has_degree_63_and_agrees_with_a_harmonic_synthesis(data):
    from ducc0 import sht

    with xr.open_dataset(data / "climate/rectilinear_grid_3D.nc", decode_times=False) as file:
        t = file.t.load()
    field = sphpipe.build(t, eps=1e-9)
    noise = sample_grid(t, Options(), "t").description.provenance.noise_floor
    assert field.degree == 63
    rng = np.random.default_rng(0)
    lat, lon = np.append(rng.uniform(-90, 90, 500), [90, -90]), rng.uniform(0, 360, 502)
    where = np.radians(np.column_stack([90 - lat, lon]))
    rings = t.sortby("lat", ascending=False).values[0].astype(float)
    for layer, found in zip(rings, field.evaluate(lat=lat, lon=lon)[0], strict=True):
        common = {"spin": 0, "lmax": 63}
        west = np.radians(float(t.lon[0]))
        alm = sht.analysis_2d(map=layer[None], geometry="GL", phi0=west, **common)
        (truth,) = sht.synthesis_general(alm=alm, loc=where, epsilon=1e-12, **common)
        assert np.sqrt(np.mean((found - truth) ** 2)) < 1.5 * noise < 2e-3


@rough
@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("uv300.nc", "U"),
        ("hgt.nc", "HGT"),
        ("ice5g_21k_1deg.nc", "Topo"),
        ("regular_gg_ml.grib", None),
        ("reduced_gg.grib", None),
    ],
)
def test_real_grids_are_reproduced_at_their_nodes(data, name, variable):
    how = {"engine": "cfgrib", "indexpath": ""} if variable is None else {"decode_times": False}
    with xr.open_dataset(data / "climate" / name, **how) as file:
        grid = file[variable or next(iter(file.data_vars))].load()
    grid = grid[:2] if grid.ndim == 3 else grid
    lat, lon = (next(grid[c] for c in grid.coords if c.lower()[:3] == k) for k in ("lat", "lon"))
    if name == "uv300.nc":
        # The nodes lie at the exact latitudes, which the file rounds.
        lat = lat.copy(data=LATITUDES["Gaussian"](64))
    field = sphpipe.build(grid)
    lat, lon = (x.values.astype(float) for x in xr.broadcast(lat, lon))
    assert np.abs(field.evaluate(lat=lat, lon=lon) - grid.values).max() <= field.error_bound


@rough
def test_real_winds_agree_with_vector_harmonics_at_the_poles_too(data):
    from ducc0 import sht

    with xr.open_dataset(data / "climate/uv300.nc", decode_times=False) as file:
        winds = file[["U", "V"]].isel(time=0).to_dataarray("component").load()
    u, v = winds.sortby("lat", ascending=False).values.astype(float)
    common = {"spin": 1, "lmax": 63, "phi0": np.radians(float(winds.lon[0]))}
    alm = sht.analysis_2d(map=np.array([-v, u]), geometry="GL", **common)
    # What vector harmonics cannot hold of these data, they cannot be expected to agree on.
    left = sht.synthesis_2d(alm=alm, geometry="GL", ntheta=64, nphi=128, **common) - [-v, u]

    def error(options):
        found = stored(sample_grid(winds, options, "uv300"))
        _, rows, columns = found.shape
        south, east = sht.synthesis_2d(alm=alm, geometry="CC", ntheta=rows, nphi=columns, **common)
        return np.abs(found[:, ::-1] - [east, -south]).max()

    assert error(WIND) < 3 * np.abs(left).max()
    assert error(WIND) < error(Options(odd=False)) / 10


@pytest.mark.parametrize(
    ("name", "message"),
    [("sst.nc", "latitudes are uneven"), ("era5_1995-07-14T12.nc", "regional")],
)
def test_real_grids_that_fix_no_band_limit_are_told_why(data, name, message, caplog):
    with xr.open_dataset(data / "climate" / name, decode_times=False) as file:
        grid = max(file.data_vars.values(), key=lambda x: x.size)
        with caplog.at_level("INFO", "sphpipe"):
            sphpipe.build(grid)
    assert re.search(f"{message}.*It gets method=", caplog.text)
