import sys

import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, build, read_model
from sphpipe.files.locate import locate
from sphpipe.formats.models.spectral_grib import holds_spectral

eccodes = pytest.importorskip("eccodes")


def message(sample="sh_pl_grib2", terms=None, **keys):
    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    if terms is not None:
        values = np.zeros(64 * 65)
        values[list(terms)] = list(terms.values())
        eccodes.codes_set_values(handle, values)
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


@pytest.mark.parametrize("edition", [1, 2])
def test_terms_are_those_of_the_wmo_definition(tmp_path, edition):
    # X(0,0) = 5, X(1,0) = 2 and X(1,1) = 3 + 4i, with P(1,0) = √3 sin φ and P(1,1) = √1.5 cos φ.
    content = message(f"sh_pl_grib{edition}", {0: 5, 2: 2, 128: 3, 129: 4})
    for each, spectral in ((message(f"regular_ll_pl_grib{edition}"), False), (content, True)):
        (tmp_path / "x").write_bytes(each)
        assert holds_spectral(locate(tmp_path / "x"), each, None) is spectral
    lat, lon = np.radians([20.0, 50.0])
    wave = 2 * ((3 + 4j) * np.exp(1j * lon)).real * 1.5**0.5 * np.cos(lat)
    value = build(tmp_path / "x").evaluate(lat=20.0, lon=50.0)
    assert value == pytest.approx(5 + 2 * 3**0.5 * np.sin(lat) + wave, abs=1e-5)


def test_a_variable_is_picked_and_its_levels_are_sorted(read, tmp_path):
    levels = [message(terms={0: x}, shortName="t", level=x) for x in (850, 500)]
    content = message("regular_ll_pl_grib2", shortName="q") + b"".join(levels)
    content += message(shortName="z")
    model = read(content, variable="t")
    assert (model.c[:, 0, 0].tolist(), model.name, model.units) == ([500, 850], "t", "K")
    values = build(tmp_path / "model.dat", variable="t").evaluate(lat=1.0, lon=2.0)
    np.testing.assert_allclose(values, [500, 850], rtol=1e-7)
    for variable in (None, "q"):
        with pytest.raises(SphpipeError, match="from: t, z"):
            read(content, variable=variable)


def test_cut_repeated_and_gridded_messages_are_refused(read):
    for content, problem in (
        (message()[:-50], "cut short"),
        (message() * 2, "once each"),
        (message("regular_ll_pl_grib2"), "no spectral"),
        (message(J=30_000, K=30_000, M=30_000), "limit"),
        (message(M=20), "triangular"),
    ):
        with pytest.raises(SphpipeError, match=problem):
            read(content)
    with pytest.warns(SphpipeWarning, match="no GRIB message"):
        model = read(message() + b"X" + message()[1:] + message(level=5))
    assert model.c.shape == (2, 64, 64)


def test_a_missing_decoder_names_the_extra(read, monkeypatch):
    content = message()
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(SphpipeError, match=r'pip install .*"eccodes>='):
        read(content)


def test_ecmwf_field_has_the_mean_and_deviation_that_eccodes_finds(data):
    path = data / "climate/spherical_harmonics.grib"
    handle = eccodes.codes_new_from_message(path.read_bytes())
    mean, deviation = (eccodes.codes_get(handle, key) for key in ("avg", "sd"))
    eccodes.codes_release(handle)
    model = read_model(path)
    assert (model.degree, model.name, model.c[0, 0]) == (63, "z", mean)
    variance = np.sum(model.c[1:] ** 2 + model.s[1:] ** 2)
    # ecCodes counts the last zonal term twice, as if it had m > 0.
    assert variance + model.c[63, 0] ** 2 == pytest.approx(deviation**2, rel=1e-12)
