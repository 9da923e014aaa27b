import numpy as np
import pytest

from sphpipe.errors import InputError
from tests.coordinates.cures import offered

EVENING, DAY = "2024-03-05T19:30", "2024-03-05"


def time(read, text, **options):
    header, *rows = text.split("\n")
    table = "".join(f"{line}\n" for line in [f"lat,lon,{header}", *(f"1.5,2.5,{x}" for x in rows)])
    found = read(table, "time", **options)["time"][0]
    return found if isinstance(found, np.datetime64) else float(found)


def instant(meant):
    return np.datetime64(meant) if isinstance(meant, str) else meant


SPELLED = [
    ("date,time\n2024-03-05,19:30:00", EVENING),
    ("Time (UTC),Date\n7:30 PM,5 Mar 2024", EVENING),
    ("day,time\n2024-03-05,1930", EVENING),
    ("date,utc\n20240305,193000.00", EVENING),
    ("date,hhmm\n2024-03-05,30", "2024-03-05T00:30"),
    ("date,time (hhmmss)\n2024-03-05,1930", "2024-03-05T00:19:30"),
    ("date,time (s)\n2024-03-05,70200", EVENING),
    ("date,sod\n2024-03-05,70200", EVENING),
    ("date,hour\n2024-03-05,19.5", EVENING),
    ("date,hour,minute\n2024-03-05,19,30", EVENING),
    ("date,time\n2024-03-05,21:30+02:00", EVENING),
    ("date,local time,utc\n2024-03-05,20:30,19:30", EVENING),
    ('"Date Time, GMT-05:00"\n2024-03-05 14:30', None),
    ("year,month,day\n2024,3,5", DAY),
    ("day,month,year\n5,Mar,2024", DAY),
    ("Year,Month,Day,Hour,Min,Sec\n2024,3,5,19,29,60", EVENING),
    ("YYYY,MM,DD,hh,mm\n2024,03,05,19,30", EVENING),
    ("year,month,day,time\n2024,3,5,19:30", EVENING),
    ("year,month\n2024,3", "2024-03-01"),
    ("year,doy\n2024,65.8125", EVENING),
    ("year,day,hour\n2024,65,19.5", EVENING),
    ("yr,julian_day,Hour_Minute\n2024,65,1930", EVENING),
    ("year,doy,seconds of day\n2024,65,70200", EVENING),
    ("mjd\n60374.8125", EVENING),
    ("Time (MJD)\n60374.8125", EVENING),
    ("mjd,sod\n60374,70200", EVENING),
    ("date,mjd\n2024-03-05,60374.8125", EVENING),
    ("MJD2000\n8830.8125", EVENING),
    ("JD\n2460375.3125", EVENING),
    ("Julian Date\n2460375.3125", EVENING),
    ("unix_time\n1709667000", EVENING),
    ("unix timestamp\n1709667000000", EVENING),
    ("epoch_ms\n1709667000000", EVENING),
    ("time (hours since 2024-03-05 12:00)\n7.5", None),
    # GPS week 2304 began on 3 March 2024, when GPS time was 18 s ahead of UTC.
    ("gps_week,tow\n2304,243018", EVENING),
    ("GPST\n2024/03/05 19:30:18.000", EVENING),
    ("time_tai\n2024-03-05T19:30:37", EVENING),
    # Lookalikes that change nothing.
    ("time,hour,day\n2024-03-05T19:30,3,9", EVENING),
    ("timestamp,date\n2024-03-05T19:30,2024-03-05", EVENING),
    ("time,timezone\n2024-03-05T19:30Z,Europe/Vienna", EVENING),
    ("date,min,max\n2024-03-05,3,9", DAY),
    ("time\n1930", 1930),
    ("year,month,day\n2024.18,3,5", 2024.18),
    ("epoch,mjd\n2024.5,60374", 2024.5),
]


@pytest.mark.parametrize(("text", "meant"), [each for each in SPELLED if each[1]])
def test_what_a_table_says_of_its_times_is_honoured(read, text, meant):
    assert time(read, text) == instant(meant)


@pytest.mark.parametrize("text", [text for text, meant in SPELLED if not meant])
def test_a_zone_or_origin_in_the_name_is_honoured(read, text):
    assert time(read, text) == instant(EVENING)


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        ("day,time\n2024-03-05,1930", ["day", "time", ["day", "time"]]),
        ("year,month,day,hour\n2024,3,5,19.5", ["year", "day", "hour"]),
        ("obs_date,obs_time\n2024-03-05,19:30", ["obs_date", ["obs_date", "obs_time"]]),
        ("a,b,c,d,e\n2024,3,5,19,30", [["a", "b", "c", "d", "e"]]),
    ],
)
def test_naming_a_part_brings_the_others(read, text, chosen):
    assert [time(read, text, time=each) for each in chosen] == [instant(EVENING)] * len(chosen)


@pytest.mark.parametrize(
    ("text", "form"),
    [
        ("date,time\n05/03/2024,19:30", "%d/%m/%Y"),
        ("date,time\n050324,193000", "%d%m%y %H%M%S"),
        ("date,time\n2024-03-05,19h30", "%Hh%M"),
        ("date,time\n2024-03-05,21:30", "UTC+2"),
        ("time\n202403051930", "%Y%m%d%H%M"),
        ("time\n1393702218", "gps"),
        ("time\n762982200", "seconds since 2000-01-01"),
    ],
)
def test_a_stated_format_settles_it(read, text, form):
    assert time(read, text, date_format=form) == instant(EVENING)


@pytest.mark.parametrize(
    ("text", "options", "meanings"),
    [
        ("date,time\n2024-03-05,19", {}, [f"{DAY}T00:19", *[f"{DAY}T00:00:19"] * 2, f"{DAY}T19"]),
        ("date,time\n05/03/2024,19:30", {}, [EVENING, "2024-05-03T19:30"]),
        ("local time\n2024-03-05 21:30", {}, [EVENING, f"{DAY}T21:30"]),
        ("time,tz\n2024-03-05 21:30,EET", {}, [EVENING, f"{DAY}T21:30"]),
        ("date,lap time\n2024-03-05,19:30", {}, [EVENING, DAY]),
        ("year,day\n2024,5", {}, ["2024-01-05"]),
        ("survey,time\n2024-03-05,1930", {}, [EVENING, 1930]),
        ("date,t\n2024-03-05,1930", {"time": "t"}, [EVENING, 1930]),
        ("time (s)\n1930", {}, ["2000-01-01T00:32:10", 1930]),
    ],
)
def test_a_doubt_stops_and_each_cure_works(read, text, options, meanings):
    with pytest.raises(InputError) as error:
        time(read, text, **options)
    found = [time(read, text, **options | cure) for cure in offered(str(error.value))]
    assert found == list(map(instant, meanings))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,month,day\n2023,2,29", "does not make a date"),
        ("year,month,day\n24,2,3", "four digits"),
        ("year,doy\n2023,366", "does not make a date"),
        ("year,doy\n2023,0.5", "does not make a date"),
        ("date,time\n2024-03-05,25:00", "not a time of day"),
        ("date,hour,minute\n2024-03-05,1,75", "not a time of day"),
        ("date,time\n2024-03-05,evening", "not a time of day"),
        ("jd\n2024065", "does not fit"),
        ("gps_week\n2304", "no seconds"),
    ],
)
def test_a_time_that_cannot_be_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        time(read, text)


def test_a_missing_part_leaves_the_time_empty(read):
    for text in ("date,time\n2024-03-05,\n2024-03-05,19:30", "year,month,day\n2024,,5\n2024,3,5"):
        assert np.isnat(time(read, text))


def test_each_row_may_state_its_unit_of_height(read):
    found = read("lat,lon,alt,unit\n1,2,100,M\n1,2,100,ft\n", "height")
    assert found["height"].tolist() == [100, pytest.approx(30.48)]
