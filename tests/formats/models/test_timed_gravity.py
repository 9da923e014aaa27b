import gzip
import re

import numpy as np
import pytest

from sphpipe import read_model
from tests.formats.models.timed_samples import GRACE, ICGEM1, ICGEM2, OLD_GRACE, dipole


def term(elapsed, offset, trend, cosine=0, sine=0, period=1):
    phase = 2 * np.pi * elapsed / period
    return offset + trend * elapsed + cosine * np.cos(phase) + sine * np.sin(phase)


@pytest.mark.parametrize("year", [1900, 2000.3, 2005, 2100])
def test_icgem_1_counts_from_the_date_of_each_coefficient(read, year):
    expected = [
        term(year - 2005, 2, 0.5, 0.3, 0.7),
        term(year - 2004.5, 3, 0.1, 0.4, 0.6),
        term(year - 2004.5, 4, 0.2, 0.5, 0.8),
    ]
    assert dipole(read(ICGEM1).at(year)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("year", [2000, 2001.4999, 2001.5, 2007.77, 2010])
def test_icgem_2_counts_from_the_start_of_each_interval(read, year):
    expected = [
        term(year - 2000, 2, 0.5) if year < 2001.5 else term(year - 2001.5, 5, 0.2),
        term(year - 2000, 3, 0.1, 0.4, 0.6, 0.8),
        term(year - 2000, 4, 0.2, 0.5, 0.8, 0.8),
    ]
    assert dipole(read(ICGEM2).at(year)) == pytest.approx(expected, abs=1e-12)


def test_an_unnormalised_model_stays_so_at_an_epoch(read):
    model = read(ICGEM1.replace("max_degree", "norm unnormalized\nbody Mars\nmax_degree")).at(2005)
    assert (model.normalization, model.body, model.c[1, 0]) == ("unnorm", "mars", 2.3)


@pytest.mark.parametrize("name", ["eigen-6s-truncated", "EIGEN-6S4-v2-truncated"])
def test_real_icgem_models_agree_with_pyshtools(data, tmp_path, name):
    from pyshtools.shio import read_icgem_gfc

    # pyshtools takes the digits after a date's point for a fraction of the day, not for hhmm.
    def fraction(match):
        return f" {int(match[1]) + (int(match[2]) * 60 + int(match[3])) / 1440:.8f}"

    # It also refuses a file with any interval that does not hold the epoch.
    def holds(line, day):
        dates = re.findall(r" (\d{8}\.\d+)", line)
        return not dates or float(dates[0]) <= day < float(dates[1])

    path, copy = data / "gravity" / name, tmp_path / "copy.gfc"
    text = re.sub(r" (\d{8})\.(\d\d)(\d\d)", fraction, path.read_text("latin-1"))
    model = read_model(path)
    for day in ("19600229", "19900110", "20020816", "20041227", "20080101", "20300615"):
        copy.write_text("\n".join(x for x in text.split("\n") if holds(x, int(day))), "utf-8")
        expected = read_icgem_gfc(str(copy), epoch=day, encoding="utf-8")[0]
        static = model.at(day)
        np.testing.assert_allclose([static.c, static.s], expected, rtol=1e-15, atol=1e-19)


def test_a_periodic_term_counts_from_its_own_t0_and_not_that_of_the_gfct(data):
    # C21 has a gfct from 1985-01-09T17:51 under waves from 1950. pyshtools restarts the waves.
    expected = term(369 / 1440 / 365, -6.39695363494e-10, 1.36975783804e-10)
    expected += term(35 + 9 / 365, 0, 0, -6.76929721893e-12, -9.07910822778e-12)
    expected += term(35 + 9 / 365, 0, 0, 6.41963009584e-12, -2.38754062993e-12, 0.5)
    model = read_model(data / "gravity" / "EIGEN-6S4-v2-truncated").at("1985-01-10")
    assert model.c[2, 1] == pytest.approx(expected, rel=0, abs=1e-19)


@pytest.mark.parametrize(("text", "tide"), [(GRACE, "zero_tide"), (OLD_GRACE, "tide_free")])
def test_a_grace_month_is_static_with_its_middle_as_epoch(read, text, tide):
    model = read(text)
    assert [*model.c[2], model.s[2, 2]] == [-0.48e-3, 0.2e-9, 0.24e-5, -0.14e-5]
    assert (model.gm, model.radius, model.tide_system) == (3.986004415e14, 6378136.3, tide)
    assert (model.epoch, model.time_span) == (np.datetime64("2010-02-15"), None)


def test_grace_rates_count_from_their_own_dates(read):
    rates = "GRDOTA 2 0 1e-5 0 0 0 20000101 nnnn\nCMMNT\nGRDOTA 2 2 0 1e-6 0 0 20010101 nnnn\n"
    model = read(OLD_GRACE + rates).at(2002)
    assert [model.c[2, 0], model.s[2, 2]] == pytest.approx([-0.46e-3, -0.4e-6], rel=1e-14, abs=0)


def test_real_grace_months_hold_the_numbers_of_their_files(data):
    paths = sorted((data / "gravity").glob("GSM-2_2010*.gz"))
    for path, middle in zip(paths, ("2010-01-16T12", "2010-02-15", "2010-03-16T12"), strict=True):
        expected = np.zeros((2, 97, 97))
        for line in gzip.decompress(path.read_bytes()).decode().splitlines():
            if line.startswith("GRCOF2"):
                _, n, m, c, s, *_ = line.split()
                expected[:, int(n), int(m)] = float(c), float(s)
        model = read_model(path)
        np.testing.assert_array_equal([model.c, model.s], expected)
        assert (model.epoch, model.tide_system) == (np.datetime64(middle), "zero_tide")
        assert (model.gm, model.radius) == (3.986004415e14, 6378136.3)
