"""The compiled function of one point, beside direct sums."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sphpipe
from sphpipe.models.series import Series
from sphpipe.models.solid import derivative, solid_sums, stacked
from sphpipe.models.timing.clock import Clock
from tests import solid_oracle as oracle
from tests.field.test_references import MODEL, POTENTIAL, C, S
from tests.field.timed import LAWS, magnetic_model
from tests.store.test_format_1 import EXPECTED, stores  # noqa: F401

WGS84 = oracle.Body(6378137.0, 1 / 298.257223563, 3.986004418e14, 7.292115e-5)


def positions(heights):
    lat, lon, height = oracle.scattered(heights).values()
    return {"lat": lat, "lon": lon, "height": height}, WGS84.locate(lat, lon, height)[0]


def values(function, position, *years):
    return np.array(
        [function(*each) for each in zip(*position.astype(float), *years, strict=True)]
    ).T


@pytest.mark.parametrize("quantity", ["potential", "gravity", "gradient"])
def test_it_is_within_the_bound_of_a_direct_sum_and_nan_outside(quantity):
    field, (_, position) = (
        sphpipe.build(MODEL, quantity=quantity, heights=(0, 1e6)),
        positions((0, 1e6)),
    )
    ways, function = np.eye(3)[..., None] + 0 * position, field.point_function()
    truth = {
        "potential": lambda: POTENTIAL(position),
        "gravity": lambda: oracle.slopes(
            lambda x: POTENTIAL(x) + WGS84.centrifugal(x), position, ways
        ),
        "gradient": lambda: 1e9 * np.array(oracle.curvatures(POTENTIAL, position, ways)),
    }[quantity]()
    assert abs(values(function, position) - truth).max() <= field.error_bound
    for outside in (0, 0, 0), (6378136, 0, 0), (0, 0, 7356753.0), (np.nan, 7e6, 0), (np.inf, 0, 0):
        assert np.isnan(function(*outside)).all()


@pytest.mark.parametrize("law", LAWS)
def test_it_follows_every_time_basis(law):
    field = sphpipe.build(
        magnetic_model(law, 24, 22), heights=(3e5, 5e5), region=(-170, 100, -90, 90)
    )
    (points, position), years = positions((3e5, 5e5)), np.linspace(2020, 2025, 24)
    with pytest.warns(sphpipe.SphpipeWarning, match="no value"):
        expected = field.evaluate(**points, time=years, frame="ecef", outside="nan")
    function, off_axis = field.point_function(), abs(points["lat"]) < 90
    found = values(function, position, years)
    np.testing.assert_allclose(found[:, off_axis], expected[:, off_axis], rtol=0, atol=1e-6)
    assert np.isnan(function(6.8e6, 0, 0, 2025.01)).all()


def test_it_takes_a_store_of_format_1(stores):  # noqa: F811
    fields = [sphpipe.open_field(stores / kind) for kind in EXPECTED]
    usable = [x for x in fields if x.name in ("potential", "gravity", "gravitation", "magnetic")]
    usable = [x for x in usable if np.ptp(x._manifest.heights) and x._manifest.terms]
    assert usable
    for field in usable:
        (points, position), basis = (
            positions(field._manifest.heights),
            field._manifest.formula.time_basis,
        )
        years = [np.full(24, Clock().numbers(basis.time_span[0]) + 0.01)] if basis else []
        frame = "ecef" if field.name != "potential" else None
        expected = field.evaluate(**points, time=(*years, None)[0], frame=frame)
        found = values(field.point_function(), position, *years)
        np.testing.assert_allclose(found, expected, rtol=0, atol=field.error_bound / 100)


def test_numba_code_keeps_the_tiles_alive_and_runs_in_threads():
    def compile_loop():
        function = sphpipe.build(MODEL, quantity="potential", heights=(0, 1e6)).point_function()
        loop = numba.njit("f8(i8)", nogil=True)(
            lambda n: sum([function(7e6, 1e3 * k, 0.0) for k in range(n)])
        )
        return loop, weakref.ref(function.tiles[0]), function(7e6, 0, 0)

    loop, tiles, first = compile_loop()
    gc.collect()
    assert tiles() is not None
    assert loop(1) == first
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(loop, [2000] * 16)) == {loop(2000)}


def test_a_day_of_a_low_orbit_ends_within_a_centimetre_of_the_direct_sums():
    field = sphpipe.build(MODEL, quantity="gravitation", heights=(3e5, 5e5), tolerance=1e-10)
    series = Series.of(C, S).scaled(oracle.GM / oracle.RADIUS)
    table, spin = stacked([derivative(series, x, oracle.RADIUS) for x in "xyz"]), WGS84.spin

    def direct(*point):
        return solid_sums(table, oracle.RADIUS, *np.array(point)[:, None])[:, 0]

    def end(pull):
        def motion(_, state):
            (x, y, _, u, v, w), (ax, ay, az) = state, pull(*state[:3])
            return u, v, w, ax + spin * (2 * v + spin * x), ay - spin * (2 * u - spin * y), az

        start, steps = [6_778_137.0, 0, 0, 0, -90, 7660], {"first_step": 40, "max_step": 40}
        return solve_ivp(motion, (0, 86_400), start, "DOP853", rtol=1e-6, **steps).y[:3, -1]

    assert np.linalg.norm(end(field.point_function()) - end(direct)) < 0.01


def test_other_fields_are_refused():
    for options in {"quantity": "gravity"}, {"quantity": "deflection", "heights": (0, 9)}:
        with pytest.raises(sphpipe.SphpipeError, match="range of heights"):
            sphpipe.build(MODEL, degree=4, **options).point_function()
