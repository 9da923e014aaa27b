import random
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sphpipe.coordinates.names import candidates
from sphpipe.errors import InputError, SphpipeError
from sphpipe.files.locate import locate
from sphpipe.formats.tables import csv as text
from sphpipe.formats.tables.csv_output import csv_encoder
from sphpipe.formats.tables.edit import Addition, Change
from tests.formats.tables.opening import open_table


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Gives one coordinate of a column of cells, from blocks of a few rows."""
    monkeypatch.setattr(text, "BLOCK_BYTES", 64)

    def read(role, name, cells, choice=None, date_format=None, units=""):
        path = tmp_path / "points"
        if isinstance(cells, pa.Array):
            ones = [1.0] * len(cells)
            pq.write_table(pa.table({"lat": ones, "lon": ones, name: cells}), path)
        else:
            path.write_text(f"lat;lon;{name}\n{units}" + "".join(f"1.5;2;{c}\n" for c in cells))
        wanted = {"lat": None, "lon": None, role: choice}
        table = open_table(locate(path), wanted, date_format=date_format)
        return np.concatenate([load().coordinates()[role] for load in table.blocks()])

    return read


def instants(*texts):
    return np.array(texts, "datetime64[us]")


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("2024-12-31", "2024-12-31"),
        ("2024-12-31T23:59:58.25Z", "2024-12-31T23:59:58.25"),
        ('"2024-12-31 23:00:00-00:30"', "2024-12-31T23:30"),
        ("2024-12-31T23:00:00.123456789+0100", "2024-12-31T22:00:00.123457"),
        ("2016-12-31 23:59:60 UTC", "2017-01-01"),
        ("2024/2/29 7:05", "2024-02-29T07:05"),
        ("20241231T010203Z", "2024-12-31T01:02:03"),
        ("31.12.2024", "2024-12-31"),
        ("12/31/2024 12:30:00 AM", "2024-12-31T00:30"),
        ("03/03/2024", "2024-03-03"),
        ("31-Dec-2024", "2024-12-31"),
        ("September 3, 1901 1:00 pm", "1901-09-03T13:00"),
    ],
)
def test_usual_spellings_give_the_instant_in_utc(read, cell, meant):
    found = read("time", "Time (UTC)", ["", cell, "NaT"])
    np.testing.assert_array_equal(found, instants("NaT", meant, "NaT"), strict=True)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%dT%H:%M:%S.%f%z", "%m/%d/%Y %I:%M:%S.%f %p %z", "%d %b %Y %H:%M:%S,%f%z"]
)
def test_what_strftime_writes_comes_back_with_or_without_its_format(read, form):
    rng = random.Random(1)
    times = [datetime(1900, 1, 1, tzinfo=UTC) + timedelta(rng.uniform(0, 7e4)) for _ in range(40)]
    zones = [timezone(timedelta(minutes=15 * rng.randint(-48, 56))) for _ in times]
    cells = [t.astimezone(zone).strftime(form) for t, zone in zip(times, zones, strict=True)]
    for stated in (None, form):
        found = read("time", "time", cells, date_format=stated)
        assert found.tolist() == [t.replace(tzinfo=None) for t in times]


def test_a_late_row_tells_the_day_from_the_month(read):
    assert read("time", "date", ["01/02/2024"] * 30 + ["13/02/2024"])[0] == instants("2024-02-01")
    assert read("time", "date", ["01/02/2024"] * 30 + ["02/13/2024"])[0] == instants("2024-01-02")


@pytest.mark.parametrize(
    ("cell", "form", "meant"),
    [
        ("20240131", "%Y%m%d", "2024-01-31"),
        ("01/02/99 10:00", "%d/%m/%y", "1999-02-01T10:00"),
        ("2024-366", "%Y-%j", "2024-12-31"),
        ("2024-01-02", "%Y-%d-%m", "2024-02-01"),
    ],
)
def test_a_stated_format_settles_it(read, cell, form, meant):
    assert read("time", "date", [cell], date_format=form) == instants(meant)


def test_decimal_years_stay_numbers(read):
    found = read("time", "decimal_year", [""] * 20 + ["2025.5"])
    np.testing.assert_array_equal(found, [np.nan] * 20 + [2025.5], strict=True)
    assert read("time", "year", ["-500"], date_format="year") == [-500]
    assert read("time", "epoch", pa.array([2025.123456789012])) == [2025.123456789012]


def test_parquet_dates_and_timestamps_are_taken_in_utc(read):
    noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
    for cells, meant in [
        (pa.array([noon, None], pa.timestamp("ns", "Asia/Tokyo")), "2024-06-01T12"),
        (pa.array([date(1600, 6, 1), None]), "1600-06-01"),
        (pa.array(["1 Jun 2024", None]).dictionary_encode(), "2024-06-01"),
    ]:
        np.testing.assert_array_equal(read("time", "time", cells), instants(meant, "NaT"))


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("date", ["01.02.2024"] * 9, "row 2.*--date-format %d.%m.%Y or"),
        ("date", ["13/01/2024", "01/13/2024"], "row 3: time '01/13/2024'"),
        ("date", ["2023-02-29"], "row 2.*not a date"),
        ("date", ["31/12/24"], "--date-format"),
        ("time", ["2024-01-01 10:00 CET"], "not a date"),
        ("time", ["2024-01-01", "2024.5"], "row 3"),
        ("time", ["12:30:00"], "has no date"),
        *(("time", [n], "not look like a year") for n in (60310.5, 1706659200, 20240131, 31)),
        ("when", ["2024"], "no time column.*--time"),
    ],
)
def test_a_doubtful_time_is_explained(read, name, cells, message):
    with pytest.raises(InputError, match=message):
        read("time", name, cells)


@pytest.mark.parametrize(
    ("name", "units", "metres"),
    [
        *((name, "", 1250) for name in ("h", "ALT", "ellipsoidal height", "Height (m)")),
        *((name, "", 1_250_000) for name in ("alt_km", "Height [km]", "altkm", "heightInKm")),
        ("Altitude (ft)", "", 381),
        ("height", "deg;deg;feet\n", 381),
    ],
)
def test_heights_come_in_metres(read, name, units, metres):
    np.testing.assert_array_equal(read("height", name, [1250, ""], units=units), [metres, np.nan])


@pytest.mark.parametrize(
    ("name", "choice", "units", "message"),
    [
        *((name, None, "", "no height column") for name in ("elevation", "alt_msl", "H")),
        *((name, name, "", "is marked") for name in ("z (furlong)", "alt_mi", "depth")),
        ("h", None, "deg;deg;hPa\n", "is marked 'hpa'"),
        ("h (m)", None, "deg;deg;km\n", "two units"),
        ("h", None, "", "row 2.*thousands"),
    ],
)
def test_a_doubtful_height_is_explained(read, name, choice, units, message):
    with pytest.raises(InputError, match=message):
        read("height", name, ["1,250"], choice, units=units)


def test_one_can_ask_for_a_column_without_an_error():
    names = ["lat", "lon", "Alt", "elevation"]
    assert [candidates(names, role) for role in ("height", "time")] == [[2], []]
    assert [candidates(names, "height", name) for name in ("ELEVATION", "5")] == [[3], []]


@pytest.mark.parametrize("separator", [",", "\t", "  "])
@pytest.mark.slow
def test_damage_gives_values_or_an_explanation(tmp_path, separator):
    rng, path, outcomes = random.Random(separator), tmp_path / "points", set()
    pieces = [*(bytes([b]) for b in b'",\t\n\r #\0\xff19-/:.eT'), b"", b"1e999", b"\xe2\x88"]
    for _ in range(250):
        time = rng.choice(["2024-01-31T10:00:00.5+01:00", "31/01/2024", "2024.5", "3-Jan-2024"])
        rows = [["lat", "lon", "h(km)", "time"], ["deg", "deg", "km", "UTC"]]
        rows += [["1.5", "-2", "0.25", time]] * 3
        content = bytearray("\n".join(map(separator.join, rows)).encode())
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(content))
            content[at : at + rng.choice([0, 1, 1, 9])] = rng.choice(pieces)
        path.write_bytes(content)
        try:
            table = open_table(locate(path), dict.fromkeys(["lat", "lon", "height", "time"]))
            for block in (load() for load in table.blocks()):
                found = block.coordinates()
                csv_encoder(table, Addition(["v"])).encode(Change(block, found["height"][None]))
                assert {len(column) for column in found.values()} == {block.to_arrow().num_rows}
            outcomes.add("read")
        except SphpipeError:
            outcomes.add("explained")
    assert outcomes == {"read", "explained"}
