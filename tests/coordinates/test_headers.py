"""Lines that only a text file has: comments, titles, rows of units, and no header at all."""

import numpy as np
import pytest

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.tables.csv_output import csv_encoder
from sphpipe.formats.tables.edit import Addition, Change
from tests.coordinates.cures import offered
from tests.formats.tables.opening import open_table

ROW = "48.2082 16.3738 190.5\n"
NUMBERED = {"lat": "1", "lon": "2"}


@pytest.fixture
def first(tmp_path):
    """Gives the coordinates of a file's first row."""

    def first(text, lat=None, lon=None, time=False, **formats):
        (tmp_path / "points").write_text(text)
        wanted = {"lat": lat, "lon": lon}
        if time is not False:
            wanted["time"] = ",".join(time) if isinstance(time, list) else time
        table = open_table(locate(tmp_path / "points"), wanted, **formats)
        found = [column[0] for column in next(table.blocks())().coordinates().values()]
        return found[2] if time is not False else pytest.approx(found)

    return first


@pytest.mark.parametrize(
    "header",
    [
        "# Columns: lat lon",
        "# Columns: lat, lon, height",
        "#Fields: latitude longitude h",
        "# Data columns = lat lon h",
        "Columns: lat lon",
        "% lat lon h",
        "# lat (deg) lon (deg) h (m)",
        "lat [decimal degrees] lon [decimal degrees] h",
        "# lat lon h\n# Stations: lat lon",
        "# lat lon h\n# WGS84 lat lon",
    ],
)
def test_a_label_or_a_unit_is_not_a_column(first, header):
    assert first(f"{header}\n{ROW}") == [48.2082, 16.3738]


@pytest.mark.parametrize(
    "header", ["# lat and lon", "# WGS84 lat lon", "# The lat lon", "# 1 lat lon"]
)
def test_a_sentence_is_no_header_and_numbers_are_the_cure(first, header):
    with pytest.raises(InputError, match="--lat 1 --lon 2"):
        first(f"{header}\n{ROW}")
    assert first(f"{header}\n{ROW}", **NUMBERED) == [48.2082, 16.3738]


def test_a_comment_that_names_some_columns_is_left_as_it_is(tmp_path):
    (tmp_path / "points").write_text(f"# Columns: lat lon\n{ROW}")
    table = open_table(locate(tmp_path / "points"), {"lat": None, "lon": None})
    encoder = csv_encoder(table, Addition(["v"]))
    text = [encoder.header(), *encoder.encode(Change(next(table.blocks())(), np.ones((1, 1))))]
    assert b"".join(text) == b"# Columns: lat lon\n48.2082 16.3738 190.5 1\n"


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("lat,lon\nrad,rad\n1,-1\n", [57.29577951, -57.29577951]),
        ("lat,lon\ndegrees_south,degrees_west\n1,-2\n", [-1, 2]),
        ("lat,ns,lon,ew\n0030.000,S,00130.000,W\n", [-0.5, -1.5]),
        ("lat,lat_min,lon,lon_min\n-0,30,0,-30\n", [-0.5, -0.5]),
        ("lat;lon\n33,9 S;70°42,0' W\n", [-33.9, -70.7]),
        ("# East positive, west negative\nlat,lon\n1,2\n", [1, 2]),
    ],
)
def test_what_only_the_text_shows_is_honoured(first, text, meant):
    assert first(text) == meant


def test_without_a_header_the_letters_tell(first):
    assert first("33.9 S 70.7 W\n", "1", "3") == [-33.9, -70.7]
    assert first("48 12 29.52 N 16 22 25.68 E\n", "1", "5") == [48.2082, 16.3738]
    sentence = "$GPGGA,193000,4812.492,N,01622.428,E,1,08,0.9,190.5,M,44.8,M,,*47\n"
    assert first(sentence, "3", "5") == [48.2082, 16.3738]
    evening = first("1.5 2.5 2024-03-05 19:30\n", **NUMBERED, time="column_3")
    assert evening == np.datetime64("2024-03-05T19:30")


@pytest.mark.parametrize(
    ("text", "options", "meanings"),
    [
        ("# Longitude is positive west\nlat,lon\n1,2\n", {}, [[1, -2], [1, 2]]),
        ("# Angles in radians\nlat,lon\n0,1\n", {}, [[0, 57.29577951], [0, 1]]),
        ("48 30 16 15\n", {"lat": "1", "lon": "3"}, [[48.5, 16.25], [48, 16]]),
        (
            "1.5 2.5 2024 3 5\n",
            NUMBERED | {"time": "column_3"},
            [np.datetime64("2024-03-05"), 2024],
        ),
    ],
)
def test_a_doubt_stops_and_each_cure_works(first, text, options, meanings):
    with pytest.raises(InputError) as error:
        first(text, **options)
    assert [first(text, **options | cure) for cure in offered(str(error.value))] == meanings


@pytest.mark.parametrize(
    ("number", "form"),
    [(60374.8125, "mjd"), (2460375.3125, "jd"), (1709667000, "unix"), (45356.8125, "excel")],
)
def test_a_bare_count_is_offered_its_format(first, number, form):
    text = f"lat,lon,time\n1,2,{number}\n"
    with pytest.raises(InputError, match=f"--date-format {form},"):
        first(text, time=None)
    assert first(text, time=None, date_format=form) == np.datetime64("2024-03-05T19:30")
