"""Each message about a model that offers a cure: provoke it, then do as it says."""

import re

import boule
import numpy as np
import pytest

import sphpipe
from sphpipe import Model, SphpipeError, SphpipeWarning, read_model
from tests.formats.models.samples import icgem, lines, plain
from tests.formats.models.test_tables import LABEL, NGA, SHADR
from tests.formats.models.timed_samples import (
    BLANK_DATES,
    GEOMAG,
    GRACE,
    GRGS,
    ICGEM1,
    SHC,
    WMM,
    month,
)

EARTH = {"gm": 3.986004415e14, "radius": 6378136.3}
MARS = {"gm": 4.2828e13, "radius": 3396e3}
SKIPPED = MARS | {"normalization": "4pi"}
UNNORMALIZED = NGA.replace("-0.484165143790815D-03", "-0.108262668D-02")
TURNED = SHADR.replace("1, 0.0E+00", "1, 9.0E+01", 1)
IN_METRES = SHADR.replace("3.396E+03", "3.396E+06")
ROWS = lines()


def read(folder, content, **options):
    (folder / "model.dat").write_text(content)
    return read_model(folder / "model.dat", **options)


@pytest.mark.parametrize(
    ("content", "options", "cure", "cured"),
    [
        (UNNORMALIZED, {}, "Pass normalization='unnorm'", {"normalization": "unnorm"}),
        (UNNORMALIZED, {}, "or '4pi'", {"normalization": "4pi"}),
        ("# Schmidt\n" + plain(), {}, "State the normalization", {"normalization": "schmidt"}),
        ("6371200 4\n" + plain(), {}, "kind='magnetic'", {"kind": "magnetic"}),
        ("6371200 4\n" + plain(), {}, "or normalization=", {"normalization": "4pi"}),
        (
            "2440 4\n" + plain(),
            {"kind": "magnetic"},
            "Pass radius=",
            {"kind": "magnetic", "radius": 2440e3},
        ),
        ("245 4.9\n" + plain(), {}, "as radius=", {"radius": 245e3}),
        (
            SHADR.replace("4,    1, 0.0", "4,    2, 0.0", 1),
            {},
            "pass normalization=",
            {"normalization": "ortho"},
        ),
        (icgem(), {"gm": 1e14}, "Leave the option out", {}),
        (icgem(), {"normalization": "schmidt"}, "Leave the option out", {}),
        (icgem(), {"csphase": True}, "Leave the option out", {}),
        (GRACE, {"csphase": True}, "Leave the option out", {}),
        (icgem(), {"variable": "z"}, "Drop it", {}),
        (icgem(), {"format": "gfc"}, "Choose 'icgem'", {"format": "icgem"}),
        (plain(), {"csphase": -1}, "Pass True", {"csphase": True}),
        (plain(), {"normalization": "full"}, "Choose '4pi'", {"normalization": "4pi"}),
        (plain(), {"kind": "relief"}, "or None", {"kind": None}),
        (plain(), {"tide_system": "free"}, "Choose 'tide_free'", {"tide_system": "tide_free"}),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_an_option_of_read_model_cures(tmp_path, content, options, cure, cured):
    with pytest.raises((SphpipeError, SphpipeWarning), match=cure):
        read(tmp_path, content, **options)
    model = read(tmp_path, content, **cured)
    assert all(getattr(model, key) == value for key, value in cured.items() if key != "format")
    assert model.c[2, 2]


@pytest.mark.parametrize(
    ("content", "cure", "edited", "options"),
    [
        (TURNED, "Put # before", "#" + TURNED, SKIPPED),
        (LABEL + TURNED, "Put # before", LABEL + "#" + TURNED, SKIPPED),
        (LABEL + IN_METRES, "Put # before", LABEL + "#" + IN_METRES, SKIPPED),
        ("4e3 3e6\n" + plain(), "Put # before", "#4e3 3e6\n" + plain(), SKIPPED),
        ("4.9 245\n" + plain(), "put # before", "#4.9 245\n" + plain(), MARS),
        (LABEL, "name the table", SHADR, {}),
        (plain() + "The end\n", "put # before", plain() + "# The end\n", {}),
        (icgem() + "The end\n", "put # before", icgem() + "# The end\n", {}),
        (
            "".join(ROWS[:4] + ROWS[5:]),
            "Add it, with zeros",
            "".join([*ROWS[:4], "2 1 0 0\n", *ROWS[5:]]),
            {},
        ),
        (
            "".join(ROWS[:-1]),
            "add the missing terms as zeros",
            "".join(ROWS[:-1]) + "4 4 0 0\n",
            {},
        ),
        (plain() + ROWS[3], "Remove one of the two", plain(), {}),
        (plain()[:-9], "add a line end", plain()[:-9] + "\n", {}),
        ("n m S C\n" + plain(), "Reorder them", "n m C S\n" + plain(), {}),
        (plain().replace("\n", " -1 0\n"), "remove them", plain(), {}),
        (plain().replace(".", ","), "Write decimals with a point", plain(), {}),
        (icgem().replace("1.738e6", "1738 km"), "Write it in the header", icgem(), {}),
        (icgem().replace("max_degree", "degree"), "Write the highest degree", icgem(), {}),
        (icgem().replace("zero_tide", "zero"), "Write tide_free, zero_tide", icgem(), {}),
        (
            icgem().replace("key", "norm full\nkey"),
            "Write fully_normalized",
            icgem().replace("key", "norm fully_normalized\nkey"),
            {},
        ),
        (
            ICGEM1.replace("asin 1 0 0.7 0.0 1.0\n", ""),
            "Add the other",
            ICGEM1.replace("0.7 0.0", "0 0"),
            {},
        ),
        (ICGEM1.replace("gfct 1 0 2.0 0.0 20050101\n", ""), "Add that record", ICGEM1, {}),
        (GRACE.replace("fully normalized", "usual"), "Write 'fully normalized'", GRACE, {}),
        (BLANK_DATES.replace("19970101", ""), "Write it as yyyymmdd", BLANK_DATES, {}),
        (GRGS + "  2  0S1A 1. 0. 0. 0.\n", "remove such lines", GRGS, {}),
        (WMM + WMM, "Keep one model", WMM, {}),
        (GEOMAG + GEOMAG, "keep one run of epochs", GEOMAG, {}),
        (SHC.replace("1 -1 50.0 40.0 20.0\n", "1 -1 50.0\n"), "Correct the line", SHC, {}),
    ],
    ids=range(27),
)
def test_an_edit_of_the_file_cures(tmp_path, content, cure, edited, options):
    with pytest.raises((SphpipeError, SphpipeWarning), match=cure):
        read(tmp_path, content)
    model = read(tmp_path, edited, **options)
    assert model.at((model.time_span or [None])[0]).c[1:].any()


def test_stating_the_format_names_the_line(tmp_path):
    with pytest.raises(SphpipeError, match="state the format to learn which line"):
        read(tmp_path, "0 0\n" + plain())
    with pytest.raises(SphpipeError, match="line 1: expected"):
        read(tmp_path, "0 0\n" + plain(), format="plain")


def test_cures_for_arrays():
    alm, square = np.arange(1, 6) + 0j, np.tril(np.ones((2, 2)))
    masked = np.ma.masked_equal(square, 0)
    for wrong, cure, right in (
        (lambda: read_model(alm), r"could be \(2, 1\)", lambda: read_model(alm, lmax=2, mmax=1)),
        (lambda: read_model(np.array([alm[:3]] * 2)), r"alm\[0\]", lambda: read_model(alm[:3])),
        (lambda: read_model(alm[:3], format="plain"), "Drop them", lambda: read_model(alm[:3])),
        (
            lambda: read_model(square),
            "Model.from_arrays",
            lambda: Model.from_arrays(square, square),
        ),
        (
            lambda: Model.from_arrays(square.T, square),
            "transposed",
            lambda: Model.from_arrays(square, square),
        ),
        (
            lambda: Model.from_arrays(masked, square),
            r"c.filled\(0\)",
            lambda: Model.from_arrays(masked.filled(0), square),
        ),
    ):
        with pytest.raises(SphpipeError, match=cure):
            wrong()
        assert right().c[1, 1]


def gravity(degree=2, mass=1.0, epoch=None, **provenance):
    c = np.tril(np.full((degree + 1, degree + 1), 1e-6))
    c[0, 0], c[1], c[2, 0] = mass, 0, -4.84e-4
    model = Model.from_arrays(c, 0 * c, **{"kind": "gravity", **EARTH, **provenance})
    return model._with(epoch=epoch and np.datetime64(epoch))


def constant(value, **provenance):
    return Model.from_arrays([[value]], [[0.0]], **provenance)


MODEL, BARE, TIDAL = gravity(), gravity(gm=None, radius=None), gravity(tide_system="zero_tide")
ROCK = gravity(gm=5e9, radius=2e5)
BALL = boule.Sphere(name="rock", radius=2e5, geocentric_grav_const=5e9, angular_velocity=1e-4)
EGG = boule.Ellipsoid(
    name="rock",
    semimajor_axis=2e5,
    flattening=0.3,
    geocentric_grav_const=5e9,
    angular_velocity=1e-4,
)
DENSE = boule.Sphere(
    name="dense", radius=1e6, geocentric_grav_const=EARTH["gm"], angular_velocity=0
)
MONTHS = [gravity(epoch="2010-01"), gravity(epoch="2010-02")]
POTENTIAL, WATER, GEOID = ({"quantity": x} for x in ("potential", "water_height", "geoid"))
STACK = Model.from_arrays([MODEL.c] * 2, [MODEL.s] * 2, **EARTH)


# A cure changes the options; "source" changes the source, and None drops an option.
@pytest.mark.parametrize(
    ("source", "options", "message", "cure"),
    [
        (MODEL, {}, "say which quantity", POTENTIAL),
        (MODEL, {"quantity": "magnetic"}, "The choices are: .*potential", POTENTIAL),
        (MODEL, POTENTIAL | {"method": "quasi"}, "Drop it", {"method": None}),
        (MODEL, POTENTIAL | {"variable": "z"}, "Drop it", {"variable": None}),
        (MODEL, POTENTIAL | {"epochs": [2010]}, "Drop it", {"epochs": None}),
        (MODEL, POTENTIAL | {"gm": 4e14}, "Drop it", {"gm": None}),
        (MODEL, {"quantity": "series", "heights": (0, 9)}, "choose one of .*potential", POTENTIAL),
        (MODEL, POTENTIAL | {"degree": 3}, "Lower it", {"degree": 2}),
        (MODEL, POTENTIAL | {"min_degree": 3}, "Lower it", {"min_degree": 2}),
        (BARE, POTENTIAL, r"Give gm= \(--gm\) and radius=", EARTH),
        (STACK, POTENTIAL, "one by one", {"source": MODEL}),
        (gravity(mass=0), POTENTIAL, "Pass min_degree=1", {"min_degree": 1}),
        (
            MODEL,
            POTENTIAL | {"ellipsoid": "wgs"},
            "one of: sphere, .*GRS80",
            {"ellipsoid": "GRS80"},
        ),
        (ROCK, POTENTIAL | {"ellipsoid": "WGS84"}, "Choose another", {"ellipsoid": "sphere"}),
        (ROCK, POTENTIAL | {"ellipsoid": EGG}, "Use a sphere", {"ellipsoid": "sphere"}),
        (ROCK, {"quantity": "gravity"}, "Pass ellipsoid=boule.Sphere", {"ellipsoid": BALL}),
        (gravity(radius=1e6, body="x"), POTENTIAL, "ellipsoid=boule.Sphere", {"ellipsoid": DENSE}),
        (MODEL, POTENTIAL | {"tide_system": "tide_free"}, "Model.from_arrays", {"source": TIDAL}),
        (
            ROCK,
            POTENTIAL | {"tide_system": "tide_free"},
            r"Drop tide_system\.",
            {"tide_system": None},
        ),
        (
            TIDAL,
            {"quantity": "gravity", "tide_system": "mean_tide"},
            "Choose zero_tide",
            {"tide_system": "zero_tide"},
        ),
        (
            MODEL,
            {"quantity": "gravity_anomaly", "heights": (0, 4e7)},
            "build gravitation",
            {"quantity": "gravitation"},
        ),
        (MODEL, GEOID, "Pass correction=", {"correction": constant(0.1)}),
        (MODEL, GEOID, "or build height_anomaly", {"quantity": "height_anomaly"}),
        (MODEL, GEOID | {"correction_units": "cm"}, "Give one", {"correction": constant(9.0)}),
        (
            MODEL,
            GEOID | {"correction": constant(9.0)},
            'correction_units="cm"',
            {"correction_units": "cm"},
        ),
        (
            MODEL,
            GEOID | {"correction": constant(9.0)},
            'units="m"',
            {"correction": constant(9.0, units="m")},
        ),
        (MONTHS, GEOID, r"mountains\. Build height_anomaly", {"quantity": "height_anomaly"}),
        (
            MONTHS,
            GEOID | {"correction": constant(0.1)},
            "Build one model of the list",
            {"source": MONTHS[0]},
        ),
        (MODEL, WATER, "as mean=", {"mean": MODEL}),
        (MODEL, WATER, "or a list of monthly models", {"source": MONTHS}),
        (ROCK, WATER | {"mean": ROCK}, "Pass love_numbers", {"love_numbers": [0, 0, -0.3]}),
        (gravity(201), WATER | {"mean": gravity(201)}, "Lower the degree", {"degree": 4}),
        (gravity(3), WATER | {"mean": MODEL}, "ends at degree 2. Pass that", {"degree": 2}),
        (MODEL, WATER | {"mean": BARE}, "If they are the model's, gm=", EARTH),
        (MODEL, WATER | {"mean": BARE}, "Pass mean=", {"mean": gravity(gm=3.986004418e14)}),
        (TIDAL, WATER | {"mean": MODEL}, "State the other's", {"mean": TIDAL}),
        ([MODEL, MODEL], POTENTIAL, "as epochs=", {"epochs": [2010, 2011]}),
        ([MONTHS[0], *MONTHS], POTENTIAL, "Leave one out", {"source": MONTHS}),
        ([MONTHS[0], gravity(3, epoch="2011")], POTENTIAL, "Pass degree=2", {"degree": 2}),
        (
            [MONTHS[0], gravity(mass=0, epoch="2011")],
            POTENTIAL,
            "in all or in none",
            {"source": MONTHS},
        ),
    ],
    ids=range(40),
)
def test_an_option_of_build_cures(source, options, message, cure):
    with pytest.raises((SphpipeError, SphpipeWarning), match=message):
        sphpipe.build(source, **options)
    cured = {k: v for k, v in ({"source": source} | options | cure).items() if v is not None}
    assert np.isfinite(sphpipe.build(**cured).evaluate(lat=9, lon=9, time=2010.05)).all()


def test_one_instant_cures_what_needs_a_static_model(tmp_path):
    timed = read(tmp_path, GRGS)
    (tmp_path / "month.gfc").write_text(month().replace("tide_system zero_tide", ""))
    for use, cure in (
        (lambda model: model.c, r"model\.at\(time\)"),
        (lambda model: sphpipe.build([model, MONTHS[0]], **POTENTIAL), r"\.at\(time\)"),
        (
            lambda model: sphpipe.build(model, **GEOID, correction=constant(0.1)),
            r"model\.at\(time\)",
        ),
        (
            lambda model: sphpipe.build(tmp_path / "month.gfc", **WATER, mean=model),
            r"mean\.at\(time\)",
        ),
    ):
        with pytest.raises(SphpipeError, match=cure):
            use(timed)
        assert use(timed.at(2005.0)) is not None


@pytest.mark.parametrize(
    ("content", "flags", "message", "cured"),
    [
        (NGA, "", "--gm.*--radius", "--gm 3.986004415e14 --radius 6378136.3"),
        ("245.0003 4.9\n" + NGA, "", "245000.3 m", "--radius 245000.3"),
        (month(), "--time 2010.0", "Drop --time", ""),
        (month(), "--epochs 2010.0", "--epochs.*Drop it", ""),
        (GRGS, "--time 1800.0", "from 1900-01-01 to 2100-01-01", "--time 2100-01-01"),
    ],
    ids=range(5),
)
def test_a_flag_of_the_command_cures(tmp_path, run, content, flags, message, cured):
    (tmp_path / "model.dat").write_text(content)
    command = "build", tmp_path / "model.dat", tmp_path / "v.zarr", "--quantity", "potential"
    assert re.search(message, run(*command, *flags.split()).err)
    assert run(*command, *cured.split()).code == 0
