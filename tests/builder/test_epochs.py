"""Where the models of a list get their epochs from."""

from datetime import date

import numpy as np
import pytest

import sphpipe
from sphpipe import SphpipeError, read_model
from tests.formats.models.timed_samples import month

JANUARY, FEBRUARY = "2010-01-16T12:00", "2010-02-15"
PLACE = {"lat": 0, "lon": 0}


@pytest.fixture
def files(tmp_path):
    def files(names, **contents):
        for k, name in enumerate(names):
            own = {key: values[k] for key, values in contents.items()}
            (tmp_path / name).write_text(month(k, **own))
        return [tmp_path / name for name in names]

    return files


def assert_epochs(sources, first, last, **options):
    """The series must span these times, and be at the first what the first file is."""
    field = sphpipe.build(sources, quantity="water_height", **options)
    assert field._manifest.formula.time_basis.time_span == (
        np.datetime64(first),
        np.datetime64(last),
    )
    assert field.evaluate(**PLACE, time=first) < 0 < field.evaluate(**PLACE, time=last)


@pytest.mark.parametrize(
    "pattern",
    [
        "ITSG-Grace2018_n96_2010-0{month}.gfc",
        "kfilter_DDK3_ITSG-Grace2018_n120_2010-0{month}.gfc",
        "Monthly_2010_0{month}_60.gfc",
        "HUST-Grace2020-n60-20100{month}.gfc",
        "GSM-2_{days}_GRAC_COSTG_BF01_0100.gfc",
        "GSM-2_{days}_0031_AIUB_G---_0002.gfc",
        "SW_OPER_EGF_SHA_2__20100{month}01T000000_20100{month}{last}T235959_0101.gfc",
        "weekly_20100{month}01-20100{month}{last}.gfc",
        "made_2021-06-30_for_2010-0{month}.gfc",
        "grace_2010-0{month}-01_to_2010-0{next}-01.gfc",
        "grace_{name}2010.gfc",
        "2010-{name}.gfc",
    ],
)
def test_the_usual_names_give_the_middle_of_each_month(files, pattern):
    names = [
        pattern.format(month=1, next=2, last=31, days="2010001-2010031", name="Jan"),
        pattern.format(month=2, next=3, last=28, days="2010032-2010059", name="february"),
    ]
    early = np.timedelta64(500 * ("T235959" in pattern), "ms")
    assert_epochs(files(names)[::-1], *(np.datetime64(x) - early for x in (JANUARY, FEBRUARY)))


def test_daily_names_give_noon(files):
    names = [f"ITSG-Grace2018_Kalman_n40_2010-01-0{day}.gfc" for day in (1, 2)]
    assert_epochs(files(names), "2010-01-01T12", "2010-01-02T12")


def test_the_models_name_stands_in_for_a_renamed_file(files):
    sources = files(["a.gfc", "b.gfc"], name=["Monthly_2010-01", "Monthly_2010-02"])
    assert_epochs(list(map(read_model, sources)), JANUARY, FEBRUARY)


@pytest.mark.parametrize(
    "period",
    [
        "time_period_of_data    20100101 - 20100131   (mid: 20100116)",
        "time_period_of_data:  20100101-20100131",
        "time_period_of_data 2010-01-01 to 2010-02-01",
        "time_coverage_start : 2010-01-01T00:00:00.00\ntime_coverage_end : 2010-02-01T00:00:00.00",
    ],
)
def test_a_header_gives_the_epoch_before_a_name_does(files, period):
    sources = files(["x_2009-12.gfc", "x_2010-02.gfc"], period=[period, ""])
    assert read_model(sources[0]).epoch == np.datetime64(JANUARY)
    assert_epochs(sources, JANUARY, FEBRUARY)


@pytest.mark.parametrize(
    ("names", "contents", "message"),
    [
        (["a.gfc", "b.gfc"], {"period": ["time_period_of_data daily"] * 2}, "has no date"),
        (
            ["a.gfc", "b.gfc"],
            {"period": ["time_period_of_data 20100201 - 20100231", ""]},
            "a.gfc .*no date",
        ),
        (["AIUB_1001.gfc", "AIUB_1002.gfc"], {}, "has no date"),
        (["x_2010.01.gfc", "x_2010.02.gfc"], {}, "has no date"),
        (["x_2010001.gfc", "x_2010032.gfc"], {}, "has no date"),
        (["2010-01_of_2020-05.gfc", "2010-02_of_2020-06.gfc"], {}, "more than one date"),
        (["x_20100101.gfc", "x_20100201.gfc"], {}, "that day or for the whole month"),
        (["x_2009-10.gfc", "x_2010-11.gfc"], {}, "a span of two years"),
        (["2010-01.gfc", "2010-02.gfc"], {"name": ["2011-01", "2011-02"]}, "of another date"),
        (["a.gfc", "b.gfc"], {"period": ["time_period_of_data 2010-01"] * 2}, "the same epoch"),
    ],
)
def test_doubtful_names_are_refused_until_epochs_are_given(files, names, contents, message):
    sources = files(names, **contents)
    with pytest.raises(SphpipeError, match=rf"{message}.*epochs= \(--epochs\)"):
        sphpipe.build(sources, quantity="water_height")
    assert_epochs(sources[::-1], "2010-01-10", "2011-01-01", epochs=[2011.0, date(2010, 1, 10)])


@pytest.mark.parametrize(
    ("epochs", "message"),
    [
        (["2010-01-16"], r"1 epoch\(s\) for 2"),
        (["2010-01-16", "soon"], "epochs: 'soon' is not a time"),
        (["2010-01-16", None], "none of them missing"),
        ([20100116, 20100215], "read as a decimal year"),
    ],
)
def test_bad_epochs_are_refused(files, epochs, message):
    with pytest.raises(SphpipeError, match=message):
        sphpipe.build(files(["a.gfc", "b.gfc"]), quantity="water_height", epochs=epochs)


def test_the_command_takes_epochs_and_verify_remembers_them(files, run, tmp_path):
    sources, store = files(["a_2005-01.gfc", "a_2005-02.gfc"]), tmp_path / "water.zarr"
    options = "--quantity", "water_height", "--epochs", "2010-03-01, 2010.0"
    assert run("build", *sources, store, *options).code == 0
    field = sphpipe.open_field(store)
    assert field.evaluate(**PLACE, time="2010-03-01") < 0 < field.evaluate(**PLACE, time=2010.0)
    assert "The source matches" in run("verify", store, "--points", 5, "--source", *sources).out
    assert "in the order of the build" in run("verify", store, "--source", sources[0]).err
