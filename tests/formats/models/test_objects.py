import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, build, read_model
from tests.formats.models.samples import coefficients

LAT, LON = np.array([-71.0, 3.0, 48.0]), np.array([12.0, 250.0, 133.0])


def assert_gives(source, expected, lat=LAT, lon=LON):
    field = build(source, eps=1e-10)
    assert np.abs(field.evaluate(lat=lat, lon=lon) - expected).max() <= field.error_bound


def random_alm(lmax, mmax):
    alm = np.random.default_rng(3).normal(size=(mmax + 1) * (2 * lmax + 2 - mmax)).view(complex)
    alm[: lmax + 1].imag = 0
    return alm


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("csphase", [1, -1])
@pytest.mark.parametrize("normalization", ["4pi", "schmidt", "ortho", "unnorm"])
def test_pyshtools_coefficients_give_their_own_values(normalization, csphase, kind):
    pysh = pytest.importorskip("pyshtools")
    real = pysh.SHCoeffs.from_array(coefficients(), normalization=normalization, csphase=csphase)
    source = real.convert(kind=kind)
    assert_gives(source, source.expand(lat=LAT, lon=LON).real)


def test_pyshtools_models_keep_their_physics():
    pysh = pytest.importorskip("pyshtools")
    model = read_model(pysh.SHGravCoeffs.from_array(coefficients(), 4.9e12, 1738e3, name="Moon"))
    assert (model.kind, model.gm, model.radius, model.name) == ("gravity", 4.9e12, 1738e3, "Moon")
    model = read_model(pysh.SHMagCoeffs.from_array(coefficients(), 6371.2e3, units="nT"))
    assert (model.kind, model.normalization, model.units) == ("magnetic", "schmidt", "nT")
    with pytest.raises(SphpipeError, match="not those of a real field"):
        read_model(pysh.SHCoeffs.from_random(np.ones(4), kind="complex", seed=1))


def test_alm_gives_the_map_of_healpy():
    healpy, alm = pytest.importorskip("healpy"), random_alm(7, 7)
    lon, lat = healpy.pix2ang(4, np.arange(192), lonlat=True)
    assert_gives(alm, healpy.alm2map(alm, 4), lat, lon)


@pytest.mark.parametrize("option", [{"lmax": 9}, {"mmax": 4}])
def test_alm_with_fewer_orders_gives_the_values_of_ducc(option):
    import ducc0

    alm, places = random_alm(9, 4)[None], np.radians([90 - LAT, LON]).T
    expected = ducc0.sht.synthesis_general(
        alm=alm, spin=0, lmax=9, mmax=4, loc=places, epsilon=1e-12
    )
    assert_gives(read_model(alm, **option), expected[0])


@pytest.mark.parametrize(
    ("alm", "options", "message"),
    [
        (random_alm(9, 4), {}, r"Pass lmax= or mmax=.*\(9, 4\)"),
        (random_alm(3, 3), {"lmax": 5}, "does not fit"),
        (random_alm(3, 3), {"lmax": 2.5}, "whole number"),
        (random_alm(3, 3), {"normalization": "4pi"}, "contradicts"),
        (np.zeros(30_000, complex), {"mmax": 0}, "limit"),
        (np.zeros((3, 10), complex), {}, "one scalar component"),
        (np.full(3, np.nan, complex), {}, "not finite"),
        (np.zeros(3), {}, "from_arrays"),
    ],
)
def test_an_unclear_alm_is_refused(alm, options, message):
    with pytest.raises(SphpipeError, match=message):
        read_model(alm, **options)


def test_an_imaginary_zonal_term_is_pointed_out():
    with pytest.warns(SphpipeWarning, match="m = 0"):
        read_model(np.array([1, 1j, 0]))
