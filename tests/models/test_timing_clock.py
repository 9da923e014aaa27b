import json
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

from sphpipe import SphpipeError
from sphpipe.models.timing.clock import Clock

CALENDAR, JULIAN = Clock("calendar"), Clock("julian")
SECONDS = Clock.seconds_from(np.datetime64("2020-07-01T23:00"))
CLOCKS = (CALENDAR, JULIAN, SECONDS)


@pytest.mark.parametrize(
    "time",
    [
        *(np.datetime64("2020-07-02", unit) for unit in ("D", "h", "s", "us", "ns")),
        date(2020, 7, 2),
        datetime(2020, 7, 2),
        datetime(2020, 7, 2, 2, tzinfo=timezone(timedelta(hours=2))),
        pd.Timestamp("2020-07-01T20:00", tz="America/New_York"),
        pd.Series(pd.to_datetime(["2020-07-02T09:00+09:00"])),
        *("2020-07-02", " 2020-07-02 00:00Z", "2020-07-02T05:30+05:30", "20200702", "2020.5"),
        "2020-07-02T00:00:00.000000000",
        2020.5,
    ],
)
def test_every_spelling_of_an_instant_gives_one_number(time):
    # 2 July is 183 days into a leap year, and 7,488 days after 1 January 2000.
    assert [clock.numbers(time).item() for clock in CLOCKS] == [2020.5, 2000 + 7488 / 365.25, 3600]


@pytest.mark.parametrize("clock", CLOCKS)
def test_missing_times_give_nan_and_shapes_are_kept(clock):
    mixed = [[None, pd.NaT, ""], [np.nan, np.datetime64("NaT", "s"), "2020-03"]]
    assert np.isnan(clock.numbers(mixed)).tolist() == [[True] * 3, [True, True, False]]
    masked = np.ma.array([2020, 2021], mask=[True, False])
    assert np.isnan(clock.numbers(masked)).tolist() == [True, False]
    assert clock.numbers(np.array([], "M8[ns]")).shape == (0,)
    assert Clock.from_json(json.loads(json.dumps(clock.to_json()))) == clock


@pytest.mark.parametrize(
    "time", ["now", "01/02/2020", "2020-02-30", "20200301.12", True, 1j, timedelta(1), [1, [2]]]
)
def test_what_is_not_a_time_is_refused(time):
    with pytest.raises(SphpipeError, match="Give a datetime64"):
        CALENDAR.numbers(time)


def test_random_instants_agree_with_the_standard_library_and_come_back():
    for second in np.random.default_rng(0).integers(0, 900 * 365 * 86400, 200).tolist():
        time = datetime(1500, 1, 1) + timedelta(seconds=second)
        start, stop = datetime(time.year, 1, 1), datetime(time.year + 1, 1, 1)
        expected = time.year + (time - start) / (stop - start)
        assert CALENDAR.numbers(time) == pytest.approx(expected, abs=1e-12)
        for clock in CLOCKS:
            assert clock.instant(clock.numbers(time)) == np.datetime64(time)


def test_far_dates_and_nanoseconds_survive_each_other():
    times = [np.datetime64("1500", "Y"), np.datetime64("2020-07-01T23:00:00.000000001")]
    assert CALENDAR.numbers(times)[0] == 1500
    assert SECONDS.numbers(times)[1] == pytest.approx(1e-9, abs=2e-11)


def test_text_is_as_short_as_the_instant_allows():
    shown = [SECONDS.text(number) for number in (3600, 0, 1, 0.25, np.inf)]
    evening = "2020-07-01T23:00"
    assert shown == ["2020-07-02", evening, f"{evening}:01", f"{evening}:00.250", "inf"]
