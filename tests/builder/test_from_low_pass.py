import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special

import sphpipe
from sphpipe.grids.fourier.spectrum import Spectrum
from sphpipe.grids.recognition.layout import Layout
from sphpipe.methods.spherical_needlets import Cubature, SphericalNeedlets
from sphpipe.sources.by_method.spherical_needlet import apply_operator, operator_rounding
from tests.methods.test_spherical_needlets import LAT, LON, RULES, cosine, harmonic, on

METHOD = "spherical-needlet"


def grid_of(cubature, function):
    coords = {"lat": cubature.lat, "lon": cubature.lon}
    return xr.DataArray(on(cubature, function), coords, ["lat", "lon"], "t", {"units": "K"})


def gain(t):
    """Equations (3.17) and (3.18), for τ = 1 and ε = 1e-7."""

    def integral(start):
        return integrate.quad(lambda v: np.exp(36.8 * np.sqrt(v * (1 - v))), start, 1, epsrel=1e-12)

    return integral(np.clip(t - 1, 0, 1))[0] / integral(0)[0]


@pytest.mark.parametrize("rule", RULES)
def test_filter_scales_each_degree_alike_wherever_it_is_centred(rule):
    def zonal(centre, gains):
        return lambda lat, lon: sum(
            gains(n / 10) * special.eval_legendre(n, cosine(lat, lon, centre))
            for n in (0, 10, 14, 17, 20, 35)
        )

    centres, cubature = [(90, 0), (0, 77), (-52, 200)], Cubature(rule, 36, 72, west=-177.5)
    data = xr.concat([grid_of(cubature, zonal(c, lambda t: 1)) for c in centres], "centre")
    field = sphpipe.build(data[:, ::-1], method=METHOD, degree=10)
    expected = [zonal(centre, gain)(LAT, LON) for centre in centres]
    assert np.abs(field.evaluate(lat=LAT, lon=LON) - expected).max() <= field.error_bound < 1e-6
    assert (field.name, field.units, field.degree) == ("t", "K", 19)


def test_transforms_agree_with_the_local_sum_for_a_field_that_is_not_band_limited():
    def function(lat, lon):
        return 1 / (1.3 - cosine(lat, lon, (40, 10)))

    cubature = Cubature("gauss", 48, 96)
    data = grid_of(cubature, function)
    field = sphpipe.build(data, method=METHOD, degree=8)
    needlets = SphericalNeedlets(data.values, cubature, 8, tau=1, eps=3e-7)
    assert needlets.kernel.eps == pytest.approx(1e-7)  # The same cutoff as the build has.
    direct = needlets.evaluate(lat=LAT, lon=LON)
    assert np.abs(field.evaluate(lat=LAT, lon=LON) - direct).max() < 2e-7 * data.max()
    assert np.abs(function(LAT, LON) - direct).max() > 1e-4


@pytest.mark.parametrize("degree", [3, 40, 200])
def test_rounding_of_the_transforms_is_within_its_allowance(degree):
    values = on(Cubature("clenshaw-curtis", degree + 2, 2 * degree + 2), harmonic(degree))
    spectrum = Spectrum.of(values, Layout(*values.shape))
    again = apply_operator(spectrum, np.ones(degree + 1), values.shape)
    assert np.abs(again - values).max() <= operator_rounding(degree) * np.abs(values).max()


def test_what_the_filter_cannot_do_is_refused():
    data = grid_of(Cubature("fejer", 18, 36), harmonic(3))
    for source, options, message in [
        (data, {}, "up to which degree"),
        (data, {"degree": 19}, "limit of 18"),
        (data[2:9, 3:20], {"degree": 4}, "whole sphere"),
        (xr.Dataset({"u": data, "v": data}), {"degree": 4, "vector": ("u", "v")}, "scalars"),
    ]:
        with pytest.raises(sphpipe.SphpipeError, match=message):
            sphpipe.build(source, method=METHOD, **options)
