"""Monthly series with their technical notes, and with the mean of a period removed."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sphpipe
from sphpipe import Model, SphpipeError, SphpipeWarning
from sphpipe.models.timing.bases import Pieces, Spline
from sphpipe.models.timing.clock import Clock
from sphpipe.models.timing.variation import Variation
from tests.oracle import direct_sum, random_coefficients

GM, RADIUS = 3.986004415e14, 6378136.3
LAT, LON = np.array([-90, -3.0, 24, 72]), np.array([0, -60.0, 90, -40])
LOVE = np.r_[0, 0.021, -0.3 / np.arange(1, 96)]
WATER = {"quantity": "water_height", "love_numbers": LOVE}
MIDDLES = ["2012-01-16T12:00", "2012-02-15T12:00", "2012-03-16T12:00"]
TN13 = """GRACE Technical Note 13
      key_name              : GRCOF2
end of header ====
GRCOF2 1 0 +1.0e-10 +0.0e+00 4e-11 0 20120101.0000 20120201.0000
GRCOF2 1 1 +2.0e-10 -3.0e-10 4e-11 5e-11 20120101.0000 20120201.0000
GRCOF2 1 0 -4.0e-10 +0.0e+00 4e-11 0 20120203.0000 20120301.0000
GRCOF2 1 1 +5.0e-10 +6.0e-10 4e-11 5e-11 20120203.0000 20120301.0000
GRCOF2 1 0 +7.0e-10 +0.0e+00 4e-11 0 20120301.0000 20120401.0000 a comment
GRCOF2 1 1 -8.0e-10 +9.0e-10 4e-11 5e-11 20120301.0000 20120401.0000
"""
TN14 = """Title: made-up C20 and C30
   C20 is zero tide
         GM: 0.3986004415E+06 (km^3/s^2)
          R: 6378.1363 (km)
Product:
55927.0 2012.0000 -4.841691E-04 0.1 0.1        NaN NaN NaN 55958.0 2012.0847
55958.0 2012.0847 -4.841693E-04 0.1 0.1        NaN NaN NaN 55987.0 2012.1639
55987.0 2012.1639 -4.841698E-04 0.1 0.1 9.5719E-07 0.1 0.1 56018.0 2012.2486
"""


def water(change):
    """Wahr, Molenaar and Bryan (1998), eq. 14, for c and s."""
    n = np.arange(change.shape[-1])[:, None]
    density = GM / 6.6743e-11 / (4 / 3 * np.pi * RADIUS**3)
    factors = RADIUS * density / 3000 * (2 * n + 1) / (1 + LOVE[n]) * (n > 0)
    return direct_sum(*(change * factors), LAT, LON)


def own_coefficients():
    sets = 1e-10 * np.array([random_coefficients(4, seed) for seed in range(3)])
    sets[:, :, :2] = 0
    sets[:, 0, [0, 2, 3], 0] += [1, -4.841695e-4, 9.572e-7]
    return sets


def replaced():
    sets = own_coefficients()
    sets[:, 0, 1, :2] = 1e-10 * np.array([[1, 2], [-4, 5], [7, -8]])
    sets[:, 1, 1, 1] = -3e-10, 6e-10, 9e-10
    sets[:, 0, 2, 0] = -4.841691e-4, -4.841693e-4, -4.841698e-4
    sets[2, 0, 3, 0] = 9.5719e-7
    return sets


def model_of(arrays, tide_system="zero_tide"):
    return Model.from_arrays(*arrays, kind="gravity", gm=GM, radius=RADIUS, tide_system=tide_system)


@pytest.fixture
def months(tmp_path):
    paths = [tmp_path / f"month_2012-0{k}.gfc" for k in (1, 2, 3)]
    for path, arrays in zip(paths, own_coefficients(), strict=True):
        model_of(arrays).to_file(path)
    return paths


@pytest.fixture
def notes(tmp_path):
    (tmp_path / "tn13.txt").write_text(TN13)
    (tmp_path / "tn14.txt").write_text(TN14)
    return [tmp_path / "tn13.txt", tmp_path / "tn14.txt"]


def at_middles(source, **options):
    time = np.array(MIDDLES, "M8[s]")[:, None]
    return sphpipe.evaluate(source, lat=LAT, lon=LON, time=time, plan="direct", **WATER, **options)


def test_three_real_months_agree_with_a_direct_sum_of_replaced_coefficients(data):
    months, notes = sorted(data.glob("gravity/GSM-2_2010*")), sorted(data.glob("grace/TN-1*"))
    first, zonal = ([x.split() for x in note.read_text().splitlines()] for note in notes)
    sets = np.zeros((3, 2, 97, 97))
    for own, path, month, day in zip(sets, months, "123", (55197, 55228, 55256), strict=True):
        rows = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
        rows += [row for row in first if row[7:8] == [f"20100{month}01.0000"]]
        for _, n, m, c, s, *_ in (row for row in rows if row[:1] == ["GRCOF2"]):
            own[:, int(n), int(m)] = float(c), float(s)
        own[0, 2, 0] = next(float(row[2]) for row in zonal if row[:1] == [f"{day}.0"])
    assert (sets[0, 0, 1, 0], sets[0, 0, 2, 0]) == (8.154789008e-11, -4.8416943285378e-4)
    mean = ("2010-01-01", "2010-03-01")
    field = sphpipe.build(months, replace=notes, mean=mean, tolerance=1e-6, **WATER)
    for own, time in zip(sets, ("2010-01-16T12:00", "2010-02-15", "2010-03-16T12:00"), strict=True):
        found = field.evaluate(lat=LAT, lon=LON, time=time)
        assert abs(found - water(own - sets[:2].mean(axis=0))).max() <= field.error_bound <= 1e-6


def test_notes_are_matched_by_month_and_a_missing_c30_keeps_the_months_own(months, notes):
    expected = [water(each) for each in replaced() - replaced().mean(axis=0)]
    assert_allclose(at_middles(months[::-1], replace=notes), expected, atol=1e-10)


def test_one_month_takes_the_notes_tide_system_gm_and_radius(tmp_path, notes):
    notes[1].write_text(TN14.replace("6378.1363", "6378.2").replace("0.3986004415", "0.3986"))
    own = own_coefficients()[2]
    model_of(own, "tide_free").to_file(month := tmp_path / "2012-03.gfc")
    wanted, ratio = own.copy(), 6378200 / RADIUS
    wanted[0, 2:4, 0] = np.array([-4.841698e-4 * ratio**2, 9.5719e-7 * ratio**3]) * 3.986e14 / GM
    # IERS Conventions (2010), eq. 6.14, with a Love number of 0.3.
    wanted[0, 2, 0] += 4.4228e-8 * 0.31460 * 0.3
    mean = model_of(own, "tide_free")
    found = sphpipe.evaluate(month, lat=LAT, lon=LON, replace=notes[1], mean=mean, **WATER)
    assert_allclose(found, water(wanted - own), atol=1e-9)


def test_a_month_that_a_note_lacks_is_named(months, notes):
    notes[0].write_text("".join(x for x in TN13.splitlines(True) if "20120203" not in x))
    with pytest.raises(SphpipeError, match=r"tn13.txt.* no month .*month_2012-02.gfc.*newer note"):
        at_middles(months, replace=notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a letter\n", "neither"),
        (TN13[: TN13.rindex("GRCOF2")], "line 8: this month has only one"),
        (TN13.replace("GRCOF2 1 1", "GRCOF2 2 1"), "line 5: TN-13 holds only degree 1"),
        (TN13[:-19], "line 9"),
        (TN14 + TN14.splitlines()[-1], "line 9: this month was given before"),
        (TN14[:-7], "line 8"),
        (TN14[:-30], "line 8: '9.5719E"),
        (TN14[:-20], "line 8: expected the ten columns"),
        (TN14.replace("-4.841693E-04", "NaN"), "line 7: columns 3 and 6"),
        (TN14.replace("C20 is zero tide", ""), "no tide system"),
        (TN14.replace("(km)", ""), "no valid R"),
        (TN14.partition("55927")[0], "empty"),
    ],
)
def test_a_damaged_note_is_refused(months, notes, text, message):
    notes[0].write_text(text)
    with pytest.raises(SphpipeError, match=message):
        at_middles(months, replace=notes[0])


def test_notes_are_refused_where_they_would_mislead(months, notes):
    with pytest.raises(SphpipeError, match="the same coefficients"):
        at_middles(months, replace=[notes[0]] * 2)
    models = [model_of(each, None) for each in own_coefficients()]
    with pytest.raises(SphpipeError, match="states no tide system"):
        at_middles(models, epochs=MIDDLES, replace=notes)
    with pytest.raises(SphpipeError, match="whole field"):
        at_middles([x - models[0] for x in models], epochs=MIDDLES, replace=notes)
    with pytest.raises(SphpipeError, match="states no month"):
        sphpipe.build(models[0], quantity="potential", replace=notes)
    with pytest.warns(SphpipeWarning, match="replace nothing in the mean field"):
        at_middles(months, replace=notes, mean=months[0])


def test_the_mean_is_of_the_months_within_the_period(months):
    sets = own_coefficients()
    expected = [water(each) for each in sets - sets[1:].mean(axis=0)]
    assert_allclose(at_middles(months, mean=("2012-02", 2012.25)), expected, atol=1e-10)
    with pytest.warns(SphpipeWarning, match=r"runs from 2012-01-16.* the 3 model"):
        at_middles(months, mean=(2010, 2013))
    with pytest.raises(SphpipeError, match="No model has its epoch"):
        at_middles(months, mean=(2004, 2010))
    for wrong in ((2010, 2004), (2004,), ("a", "b")):
        with pytest.raises(SphpipeError, match="is not a period"):
            at_middles(months, mean=wrong)
    with pytest.raises(SphpipeError, match="one static model"):
        sphpipe.build(months[0], mean=(2012, 2013), **WATER)


@pytest.mark.parametrize(
    "basis",
    [
        Pieces(Clock(), (2000, 2005.5, 2015), (2000, 2006), (1, 0.5)),
        Spline(Clock(), (2000, 2005.5, 2015), 4),
    ],
)
def test_a_model_that_depends_on_time_has_its_mean_over_the_period(basis):
    sets = 1e-10 * np.array([random_coefficients(2, seed) for seed in range(basis.count)])
    sets[:, :, :2] = sets[:, :, :, :2] = sets[:, 1] = 0
    model = model_of(own_coefficients()[0])._with(_variation=Variation(basis, *sets.swapaxes(0, 1)))
    area = quad(lambda t: 1e10 * model.at(t).c[2, 2], 2004, 2007.3, points=[2005.5], epsabs=1e-11)
    change = np.zeros((2, 3, 3))
    change[0, 2, 2] = model.at(2012.1).c[2, 2] - 1e-10 * area[0] / 3.3
    found = sphpipe.evaluate(model, lat=LAT, lon=LON, time=2012.1, mean=(2004, 2007.3), **WATER)
    assert_allclose(found, water(change), atol=1e-9)
    with pytest.raises(SphpipeError, match="Choose a period within"):
        sphpipe.build(model, mean=(1990, 2010), **WATER)


def test_the_commands_take_notes_and_a_period_and_verify_asks_for_the_notes(
    run, months, notes, tmp_path
):
    (love := tmp_path / "love.txt").write_text("\n".join(map(str, LOVE)))
    replace, store = ["--replace", notes[0], "--replace", notes[1]], tmp_path / "water.zarr"
    flags = ["--quantity", "water_height", "--love-numbers", love, "--mean", "2012,2012-03-01"]
    pd.DataFrame({"lat": LAT, "lon": LON, "time": MIDDLES[2]}).to_csv(
        points := tmp_path / "points.csv", index=False
    )
    assert run("eval", *months, points, "-o", tmp_path / "out.csv", *flags, *replace).code == 0
    expected = water(replaced()[2] - replaced()[:2].mean(axis=0))
    assert_allclose(pd.read_csv(tmp_path / "out.csv").water_height, expected, atol=1e-7)

    assert run("build", *months, store, *flags, *replace).code == 0
    shown = run("info", store).out
    assert "tn14.txt (sha256:" in shown
    assert "the mean of the 2 model(s) from 2012-01-01 to 2012-03-01" in shown
    assert "The source matches" in run("verify", store, *replace, "--source", *months).out
    assert "Give each as --replace" in run("verify", store, "--source", *months).err
    notes[0].write_text(TN13.replace("+7.0", "+7.1"))
    assert "Give each as --replace" in run("verify", store, *replace, "--source", *months).err
