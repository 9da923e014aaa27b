"""Derivatives agree with analytic ones within their bounds, poles included."""

import boule
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe.models.derivatives import derivative_units
from tests.builder.test_gravity_promise import model_of
from tests.oracle import LONG, direct_sum, random_coefficients
from tests.solid_oracle import Body, earth_like, outer_series, scattered, slopes, truth

POINTS = {name: x for name, x in scattered(None, 40).items() if name != "height"}
R = 1738e3
UNIT_SPHERE = Body(*map(LONG, (1, 0, 0, 0)))


def gradient(c, s, lat, lon):
    """East and north on the unit sphere, by a complex step."""
    lat, lon = np.broadcast_arrays(lat, lon)
    position, frame = UNIT_SPHERE.locate(lat.ravel(), lon.ravel(), 0)
    found = slopes(outer_series(c, s, 1, 1), position, frame[:2])
    return found.astype(float).reshape(2, *lat.shape)


def laplacian(c, s, lat, lon):
    n = np.arange(len(c))[:, None]
    return direct_sum(-n * (n + 1) * c, -n * (n + 1) * s, lat, lon)


def assert_within_bound(field, expected, relative):
    assert np.abs(field.evaluate(**POINTS) - expected).max() <= field.error_bound
    assert field.error_bound <= relative * float(abs(field.to_xarray()).max())


def wind(lat, lon, seeds=(1, 2), degree=12):
    """A flow with a known potential and stream function."""
    potential, stream = (random_coefficients(degree, seed, 1) for seed in seeds)
    away, around = (gradient(*each, lat[:, None], lon) for each in (potential, stream))
    parts = {"u": away[0] - around[1], "v": away[1] + around[0]}
    data = {k: (("lat", "lon"), x, {"units": "m/s"}) for k, x in parts.items()}
    return xr.Dataset(data, {"lat": lat, "lon": lon}), potential, stream


@given(st.integers(1, 30), st.sampled_from([0, 2]), st.sampled_from([None, "nufft"]))
@settings(max_examples=8)
def test_derivatives_of_a_series_meet_their_bounds(degree, slope, kernel):
    c, s = random_coefficients(degree, degree, slope)
    model = sphpipe.Model.from_arrays(c, s, radius=R, units="K")
    field = sphpipe.build(model, kernel=kernel)
    expected = {
        "gradient": gradient(c, s, **POINTS) / R,
        "laplacian": laplacian(c, s, **POINTS) / R**2,
    }
    for kind, values in expected.items():
        assert_within_bound(sphpipe.build(model, derivative=kind), values, 1e-7)
        assert_within_bound(field.derivative(kind), values, 1e-3)


def test_a_gradient_is_a_vector_without_vorticity_whose_divergence_is_the_laplacian():
    c, s = random_coefficients(15, 0, 1)
    model = sphpipe.Model.from_arrays(c, s, units="K")
    slope = sphpipe.build(model, derivative="gradient", radius=1, eps=1e-10)
    assert (slope.name, slope.units) == ("series_gradient", "K m-1")
    assert list(slope.assign(pd.DataFrame(POINTS)))[2:] == [
        f"series_gradient_{x}" for x in ("east", "north")
    ]
    assert_within_bound(slope.derivative("divergence"), laplacian(c, s, **POINTS), 1e-7)
    curl = slope.derivative("vorticity")
    assert np.abs(curl.evaluate(**POINTS)).max() <= curl.error_bound < 1e-6


@pytest.mark.parametrize(
    "lat",
    [
        np.linspace(90, -90, 37),
        np.arange(-87.5, 90, 5),
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0])),
    ],
)
def test_divergence_and_vorticity_of_a_known_flow(lat):
    data, potential, stream = wind(lat, np.arange(-177.5, 180, 5))
    for kind, series in (("divergence", potential), ("vorticity", stream)):
        field = sphpipe.build(data, vector=("u", "v"), derivative=kind, radius=R)
        assert_within_bound(field, laplacian(*series, **POINTS) / R, 1e-7)
        assert (field.name, field.units) == (kind, "s-1")
        built = sphpipe.build(data, vector=("u", "v")).derivative(kind, R)
        assert_within_bound(built, laplacian(*series, **POINTS) / R, 1e-4)


def test_the_slope_and_laplacian_of_a_geoid_are_per_metre_on_its_ellipsoid():
    shape = boule.Ellipsoid(
        name="flat",
        semimajor_axis=6378137,
        flattening=0.02,
        geocentric_grav_const=3.986e14,
        angular_velocity=7e-5,
    )
    (c, s), body, step = earth_like(10, 3), Body.of(shape), LONG(2e-3)
    points = {"lat": np.array([0, 31.0, -58, 85]), "lon": np.array([10, 100.0, -120, 179])}
    options = {"quantity": "height_anomaly", "ellipsoid": shape}

    def value(lat, lon):
        return truth("height_anomaly", outer_series(c, s), shape, lat, lon)

    def along(function, north, lat, lon):
        """The derivative by degrees, of fourth order."""
        moved = (
            function(lat + k * step * north, lon + k * step * (not north)) for k in (-2, -1, 1, 2)
        )
        return sum(w * x for w, x in zip((1, -8, 8, -1), moved, strict=True)) / (12 * step)

    def length(north, lat, lon):
        return np.sqrt(
            (along(lambda *at: body.locate(*at, 0)[0], north, lat, lon) ** 2).sum(axis=0)
        )

    def flux(north):
        return lambda *at: along(value, north, *at) * length(not north, *at) / length(north, *at)

    at = [x.astype(LONG) for x in points.values()]
    expected = {
        "gradient": [along(value, north, *at) / length(north, *at) for north in (False, True)],
        "laplacian": sum(along(flux(x), x, *at) for x in (False, True))
        / length(False, *at)
        / length(True, *at),
    }
    fields = {kind: sphpipe.build(model_of(c, s), derivative=kind, **options) for kind in expected}
    for kind, field in fields.items():
        size = np.abs(expected[kind]).max()
        assert (
            np.abs(field.evaluate(**points) - expected[kind]).max()
            <= field.error_bound
            < 1e-5 * size
        )
    again = fields["gradient"].derivative("divergence")
    assert (
        np.abs(again.evaluate(**points) - expected["laplacian"]).max()
        <= again.error_bound
        < 1e-3 * size
    )


def test_uv300_agrees_with_the_spin_1_transforms_of_ducc0(data):
    from ducc0 import sht

    winds = xr.open_dataset(data / "climate/uv300.nc", decode_times=False)
    options = {"lmax": 63, "geometry": "GL", "phi0": np.radians(float(winds.lon[0]))}
    n = np.concatenate([np.arange(m, 64) for m in range(64)])
    with pytest.warns(sphpipe.SphpipeWarning, match="not died away") as caught:
        found = {kind: winds.sph.derivative(kind) for kind in ("divergence", "vorticity")}
    assert len(caught) == 2
    # The file's latitudes are rounded to float32, and the results are at those.
    angles = np.meshgrid(90 - winds.lat.astype(float), winds.lon.astype(float) % 360, indexing="ij")
    nodes = np.radians(angles).reshape(2, -1).T
    for month in 0, 1:
        south_east = np.array([-winds.V[month], winds.U[month]], float)[:, ::-1]
        modes = sht.analysis_2d(map=south_east, spin=1, **options)
        for own, alm in zip(found.values(), modes, strict=True):
            alm = -np.sqrt(n * (n + 1))[None] * alm / 6_371_000
            expected = sht.synthesis_general(alm=alm, spin=0, lmax=63, loc=nodes, epsilon=1e-12)
            expected = expected.reshape(64, 128)
            assert np.abs(own[month].values - expected).max() <= 1e-7 * np.abs(expected).max()


def test_the_accessor_stays_lazy_and_on_the_grid_and_gives_the_same_bits_in_any_chunks():
    lat, lon = np.linspace(90, -90, 31), np.arange(0, 360, 10.0)
    (first, potential, _), second = wind(lat, lon), wind(lat, lon, (3, 4))[0]
    winds = xr.concat([first, second], "level").transpose("lon", "level", "lat")
    eager = winds.sph.derivative("divergence", radius=1)
    lazy = winds.chunk(level=1, lat=7).sph.derivative("divergence", radius=1)
    assert lazy.chunks
    assert eager.dims == winds.u.dims
    xr.testing.assert_identical(lazy.compute(), eager)
    expected = laplacian(*potential, lat, lon[:, None])
    assert np.abs(eager[:, 0].values - expected).max() <= 1e-7 * np.abs(expected).max()

    scalar = xr.DataArray(direct_sum(*potential, lat[:, None], lon), first.coords, name="t")
    scalar = scalar.assign_coords(crs=((), 0, {"earth_radius": R}))
    slope = scalar.to_dataset().chunk().sph.derivative("gradient").t_gradient
    expected = gradient(*potential, lat[:, None], lon) / R
    assert slope.component.values.tolist() == ["east", "north"]
    assert np.abs(slope.values - expected).max() <= 1e-7 * np.abs(expected).max()
    back = slope.sph.derivative("divergence", radius=R).values * R**2
    np.testing.assert_allclose(back, eager[:, 0].T, atol=1e-5 * float(abs(eager).max()))


def test_the_commands_take_a_derivative_of_a_grid_or_a_store(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data, _, stream = wind(np.linspace(-90, 90, 31), np.arange(0, 360, 10.0))
    data.to_netcdf("wind.nc")
    pd.DataFrame(POINTS).to_csv("points.csv", index=False)
    flags = "--derivative", "vorticity", "--radius", "1"
    assert run("build", "wind.nc", "wind.zarr", "--vector", "u,v", "--eps", "1e-10").code == 0
    assert run("build", "wind.zarr", "curl.zarr", *flags).code == 0
    assert run("verify", "curl.zarr").code == run("info", "curl.zarr").code == 0
    assert "cannot recompute" in run("verify", "curl.zarr", "--source", "wind.nc").err
    expected = laplacian(*stream, **POINTS)
    for source in ["curl.zarr"], ["wind.zarr", *flags], ["wind.nc", "--vector", "u,v", *flags]:
        done = run("eval", source[0], "points.csv", *source[1:], "-o", "out.csv", "--overwrite")
        assert done.code == 0, done.err
        assert (
            np.abs(pd.read_csv("out.csv").vorticity - expected).max()
            <= 2e-7 * np.abs(expected).max()
        )


def test_leading_dimensions_follow_the_components_and_cached_tiles_are_not_mixed_up():
    sets = [random_coefficients(6, seed) for seed in range(3)]
    for own in sets, sets[::-1]:
        model = sphpipe.Model.from_arrays(*np.stack(own, axis=1))
        found = sphpipe.evaluate(model, **POINTS, derivative="gradient", radius=1, plan="tiles")
        expected = np.stack([gradient(*each, **POINTS) for each in own], axis=1)
        assert np.abs(found - expected).max() <= 2e-7 * np.abs(expected).max()


def test_a_constant_has_no_slope_and_a_series_without_a_radius_says_which_it_got():
    field = sphpipe.build(sphpipe.Model.from_arrays([[5.0]], [[0.0]]))
    with pytest.warns(sphpipe.SphpipeWarning, match="no radius.*6,371,000"):
        slope = field.derivative("gradient")
    assert np.abs(slope.evaluate(**POINTS)).max() <= slope.error_bound < 1e-12


def test_what_has_no_derivative_is_refused_with_a_cure():
    data = wind(np.linspace(-90, 90, 31), np.arange(0, 360, 10.0))[0]
    series = sphpipe.Model.from_arrays(*random_coefficients(4, 0), radius=R)
    scalar, vector = sphpipe.build(series), sphpipe.build(data, vector=("u", "v"))
    cases = {
        "Unknown derivative 'curl'": lambda: scalar.derivative("curl"),
        "is a scalar.*vector=": lambda: scalar.derivative("vorticity"),
        "is a vector": lambda: vector.derivative("gradient"),
        "one component": lambda: sphpipe.build(data.u, derivative="gradient"),
        "whole sphere": lambda: sphpipe.build(data.u[5:20], derivative="gradient"),
        "regional.*region=": lambda: sphpipe.build(series, region=(0, 9, 0, 9)).derivative(
            "gradient"
        ),
        "gravitation": lambda: sphpipe.build(
            model_of(*earth_like(4, 0)), quantity="potential"
        ).derivative("gradient"),
        "radius=-1": lambda: scalar.derivative("gradient", radius=-1),
        "best that can be had": lambda: sphpipe.build(scalar, derivative="laplacian", eps=1e-11),
        "degree= is for a model": lambda: sphpipe.build(scalar, derivative="gradient", degree=2),
        "Say which variables": lambda: data.rename(u="a").sph.derivative("vorticity"),
        "is no vector": lambda: data.u.sph.derivative("vorticity"),
    }
    for message, call in cases.items():
        with pytest.raises(sphpipe.SphpipeError, match=message):
            call()


@pytest.mark.parametrize(
    ("units", "kind", "expected"),
    [
        ("m s**-1", "vorticity", "s-1"),
        ("m/s", "laplacian", "m/s m-2"),
        ("ms-1", "divergence", "ms-1 m-1"),
        ("1", "gradient", "m-1"),
    ],
)
def test_units(units, kind, expected):
    assert derivative_units(units, kind) == expected
