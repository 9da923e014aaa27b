"""The GRGS and Geomag 7.0 layouts, and GFZ's static models with blank dates."""

import random
import warnings

import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, read_model
from tests.formats.models.timed_samples import BLANK_DATES, GEOMAG, GRGS, dipole


def without(content, *numbers):
    return "".join(x for k, x in enumerate(content.splitlines(True), 1) if k not in numbers)


@pytest.mark.parametrize("content", [BLANK_DATES, GRGS, GRGS.lower(), GRGS.replace(" 00\n", "\n")])
def test_a_trend_counts_from_its_date(read, content):
    model = read(content)
    assert (model.kind, model.gm, model.radius) == ("gravity", 3.986004415e14, 6378136.46)
    assert model.at("1997-01-01").c[2, 0] == -4.8e-4
    later = model.at(2007.0)
    assert later.c[2, 0] == pytest.approx(-4.8e-4 + 1e-10, abs=1e-19)
    assert (later.c[0, 0], later.c[2, 2], later.s[2, 2]) == (1, 2.4e-6, -1.4e-6)


@pytest.mark.parametrize("content", [without(BLANK_DATES, 6), without(GRGS, 4, 7)])
def test_without_rates_the_model_is_static_and_has_no_epoch(read, content):
    model = read(content)
    assert (model.time_span, model.epoch, model.c[2, 0]) == (None, None, -4.8e-4)


def test_grgs_may_leave_out_degree_2_order_1(read):
    assert not read(without(GRGS, 9)).at(2000.0).c[2, 1]


def test_grgs_columns_that_touch_are_told_apart(read):
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, 102, 102))).round(9)
    header = "".join(GRGS.splitlines(True)[:6]).replace(":   2", ": 101")
    rows = (
        f"{n:3}{m:3}   {c[n, m]:16.9E}{s[n, m]:16.9E}{1:.6E}{1:.6E}\n"
        for m in range(102)
        for n in range(m, 102)
    )
    model = read(header + "".join(rows))
    np.testing.assert_array_equal([model.c, model.s], [c, s])


def test_geomag_runs_straight_between_epochs_and_then_follows_the_rates(read):
    model = read(GEOMAG)
    assert (model.kind, model.normalization, model.radius) == ("magnetic", "schmidt", 6371200)
    assert model.time_span == (np.datetime64("1995"), np.datetime64("2005"))
    assert dipole(model.at(1997.5)) == [-295, -15, 45]
    assert dipole(model.at(2005.0)) == [-270, -10, 20]
    assert [model.at(year).s[2, 2] for year in (1995, 1997.5, 2003)] == [0, 2.5, 5]


def test_each_geomag_block_with_rates_follows_its_own(read):
    wmm = without(GEOMAG, 1, 2, 3)
    model = read(wmm + wmm.replace("2005.00", "2010.00").replace("2000.00", "2005.00"))
    assert [model.at(year).c[1, 0] for year in (2004, 2005, 2010)] == [-274, -290, -270]


def test_a_last_geomag_block_without_rates_is_not_carried_forward(read):
    fixed = GEOMAG.replace("2  1  0 2000", "2  0  0 2000").replace("4.00      0.00    ", "0 0 ", 1)
    assert read(fixed.replace("-4.00", "0")).time_span[1] == np.datetime64("2000")
    alone = read(without(GEOMAG, *range(4, 10)))
    assert (alone.epoch, dipole(alone)) == (np.datetime64("1995"), [-300, -20, 50])


def test_igrf_in_the_geomag_layout_is_the_same_model(data, read):
    igrf, text = read_model(data / "magnetic/IGRF14.shc"), ""
    for year in range(1900, 2030, 5):
        now, last = igrf.at(year), year == 2025
        rates = last * (np.array([igrf.at(2030).c, igrf.at(2030).s]) - [now.c, now.s]) / 5
        text += f"   IGRF{year} {year}.00 13 {8 * last} 0 {year}.00 {year + 5}.00 -1 600 IGRF 0\n"
        for n, m in list(zip(*np.tril_indices(14), strict=True))[1:]:
            numbers = " ".join(f"{x:.2f}" for x in (now.c[n, m], now.s[n, m], *rates[:, n, m]))
            text += f"{n:2} {m:2} {numbers} IGRF{year} 1\n"
    model = read(text)
    for year in (1900, 1997.3, 2021.7, 2030):
        own, other = model.at(year), igrf.at(year)
        np.testing.assert_allclose([own.c, own.s], [other.c, other.s], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BLANK_DATES.replace("19970101", ""), "line 6: this rate has no date"),
        (BLANK_DATES[:-40], r"line 8: .*cut short"),
        (without(GRGS, 10), "ends without n = 2, m = 2"),
        (without(GRGS, 4), "REFERENCE DATE"),
        (without(GRGS, 5), "MAXIMAL DEGREE"),
        (without(GRGS, 3), "line 3: expected the four numbers"),
        (GRGS.replace("0DOT", "0S1A"), "line 7: only DOT terms"),
        (GRGS + GRGS.splitlines(True)[6], "line 11: this rate was given before"),
        (without(GEOMAG, 9), "ends without n = 2, m = 2"),
        (without(GEOMAG, 2, 3), "line 1: this block has no lines"),
        (without(GEOMAG, 4), "line 6: .*beyond the header's degree"),
        (GEOMAG.replace("1995.00 2000.00", "1995.00 1999.00"), "line 4: this block begins at 2000"),
        (GEOMAG.replace("2  1  0 2000", "2  0  0 2000"), "line 5: this line has a rate"),
        (GEOMAG.replace("2  1  0 2000", "2  1  1 2000"), "line 4: expected a name"),
        (GEOMAG.replace(" 1  0   -300", " 0  1   -300"), "line 2: .*The degree n must come first"),
    ],
    ids=range(15),
)
def test_faults_are_refused_by_line(read, content, message):
    with pytest.raises(SphpipeError, match=message):
        read(content)


@pytest.mark.parametrize("content", [BLANK_DATES, GRGS, GEOMAG], ids=["shm", "grgs", "geomag"])
def test_damage_gives_a_model_or_an_explained_error(read, content):
    rng, refused = random.Random(2), 0
    pieces = [b"", b"\n", b",", b"-", b"0", b"e300", b"nan", b"9" * 30, b"\xff", b" "]
    for _ in range(300):
        raw = bytearray(content.encode())
        at = rng.randrange(len(raw))
        raw[at : at + rng.choice([0, 1, 1, 9, 9999])] = rng.choice(pieces)
        try:
            with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
                model = read(bytes(raw))
            assert np.isfinite(model.at((model.time_span or [None])[0]).c).all()
        except SphpipeError:
            refused += 1
    assert 100 < refused < 300
