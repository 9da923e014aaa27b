from datetime import datetime

import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, read_model
from tests.formats.models.timed_samples import IGRF, SHC, SPLINE, WMM, dipole


@pytest.mark.parametrize(
    "text",
    [
        SHC,
        SHC.replace("1 -1", "1 1"),
        IGRF,
        IGRF.replace("2005-10", "SV"),
        IGRF.replace(" ", ","),
        IGRF.replace(" ", ";").replace(".", ","),
        WMM,
    ],
)
def test_each_layout_gives_the_same_field(read, text):
    model = read(text)
    assert dipole(model.at(2007.5)) == [-280, -10, 30]
    assert model.time_span[1] == np.datetime64("2010-01-01")
    conventions = (model.kind, model.normalization, model.units, model.radius)
    assert conventions == ("magnetic", "schmidt", "nT", 6371200)
    with pytest.raises(SphpipeError, match="contradicts normalization"):
        read(text, normalization="4pi")


def test_only_the_degrees_that_vary_are_in_the_variation(read):
    crust = "".join(f"2 {m} 7.0 7.0 7.0\n" for m in (0, 1, -1, 2, -2))
    for text, value in ((WMM, 4), (SHC.replace("1 1 3", "1 2 3") + crust, 7)):
        model = read(text)
        assert (model.degree, model._variation.degree, model.at(2006).c[2, 2]) == (2, 1, value)


def test_shc_follows_the_order_in_its_header(read):
    assert dipole(read(SPLINE).at(2002.5)) == pytest.approx([6.25, 2.5, 1], abs=1e-13)
    assert dipole(read(SHC.replace("3 2 1", "3 1 0")).at(2009)) == [-290, -10, 40]
    static = read("1 1 1 1 1\n2015.0\n1 0 1.0\n1 1 2.0\n1 -1 3.0\n")
    assert (dipole(static), static.epoch) == ([1, 2, 3], np.datetime64("2015-01-01"))
    with pytest.warns(SphpipeWarning, match="beyond the spline's last break"):
        assert read(SPLINE.replace("5 3 2", "5 3 3")).time_span[1] == np.datetime64("2003")


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("A generated", "CHAOS-7", "2001-12-31T12"),
        ("A generated", "Leap years are accounted for in this format (False).", "2001-12-31T12"),
        ("A generated", "CHAOS. Leap years are accounted for (True).", "2002-01-01"),
        ("A generated", "Another", "2002-01-01"),
        ("2002.0 2005.0 2010.0", "2002.00136893 2002.50102669 2003.00068446", "2002-01-01"),
    ],
)
def test_shc_tells_julian_years_from_calendar_years(read, old, new, start):
    model = read(SHC.replace("2000.0", "2002.0").replace(old, new))
    assert abs(model.time_span[0] - np.datetime64(start)) < np.timedelta64(1, "s")


def gauss_vector(model):
    pairs = ((n, m) for n in range(1, model.degree + 1) for m in range(n + 1))
    return [part[n, m] for n, m in pairs for part in (model.c, model.s)[: 1 + (m > 0)]]


@pytest.mark.filterwarnings("ignore:Could not import", "ignore:Requested coefficients")
@pytest.mark.parametrize("name", ["CHAOS-8.1_core.shc", "LCS-1.shc"])
def test_real_shc_models_agree_with_chaosmagpy(data, name):
    from chaosmagpy.chaos import BaseModel

    path = data / "magnetic" / name
    model, peer = read_model(path), BaseModel.from_shc(str(path))
    days = np.random.default_rng(0).integers(-1058, 9000, 20) if model.time_span else [0]
    for day in days:
        found = gauss_vector(model.at(np.datetime64("2000-01-01") + np.timedelta64(day, "D")))
        expected = peer.synth_coeffs(day, extrapolate="constant")
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_igrf_14_agrees_with_ppigrf_at_and_between_its_epochs(data):
    from ppigrf.ppigrf import read_shc

    path = data / "magnetic" / "IGRF14.shc"
    model, (g, h) = read_model(path), read_shc(str(path))
    n, m = np.array(list(g.columns)).T
    table = np.stack([g.to_numpy(), h.to_numpy()], axis=1)
    for i, epoch in enumerate(g.index):
        static = model.at(epoch)
        np.testing.assert_array_equal([static.c[n, m], static.s[n, m]], table[i])
    static = model.at(datetime(2026, 1, 1))
    expected = 0.8 * table[-2] + 0.2 * table[-1]
    np.testing.assert_allclose([static.c[n, m], static.s[n, m]], expected, rtol=0, atol=1e-10)


def test_the_igrf_11_table_agrees_with_pyshtools(data):
    from pyshtools.shio import read_igrf

    path = data / "magnetic" / "igrf11coeffs.txt"
    model = read_model(path)
    assert (model.name, model.time_span[1]) == ("IGRF-11", np.datetime64("2015"))
    for year in (1900.0, 1957.3, 1997.5, 2009.9, 2013.25):
        static = model.at(year)
        expected = read_igrf(str(path), year=year)
        np.testing.assert_allclose([static.c, static.s], expected, rtol=0, atol=1e-10)


def test_wmmhr_holds_the_numbers_of_its_file(data):
    path = data / "magnetic" / "WMMHR_2025.COF"
    table = np.loadtxt(path.read_text().splitlines()[1:-2])
    model, (n, m) = read_model(path), table[:, :2].T.astype(int)
    assert (model.degree, model._variation.degree, model.name) == (133, 15, "WMMHR-2025")
    static = model.at(2027.5)
    expected = table[:, 2:4] + 2.5 * table[:, 4:]
    np.testing.assert_array_equal([static.c[n, m], static.s[n, m]], expected.T)


def test_constants_that_do_not_suit_a_magnetic_model_get_a_warning(read):
    content = "# IGRF 14\n1 1 1 1 1\n2020.0\n1 0 -29400.0\n1 1 -1450.0\n1 -1 4650.0\n"
    assert read(content, radius=6371200).radius == 6371200
    with pytest.warns(SphpipeWarning, match="defined for a radius of 6371200 m"):
        read(content, radius=6821200)
    with pytest.warns(SphpipeWarning, match="gm= has no effect"):
        read(content, gm=4e14)
