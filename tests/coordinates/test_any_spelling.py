"""The same points in every mix of spellings give the clean file's coordinates, or a reason."""

import csv
import io
import random
from datetime import datetime, timedelta
from math import radians

import numpy as np

from sphpipe.errors import InputError

UNIX, MJD = datetime(1970, 1, 1), datetime(1858, 11, 17)


def angle_spellings(stem, letters, way):
    """Each gives the columns for an angle in whole hundredths of an arcsecond."""

    def parts(x):
        minutes, seconds = divmod(abs(x), 6000)
        return *divmod(minutes, 60), seconds / 100, letters[x < 0]

    def text(form):
        def spelled(x):
            d, m, s, letter = parts(x)
            values = {"d": d, "m": m, "s": s, "L": letter, "M": m + s / 60, "D": abs(x) / 360_000}
            return {stem: form.format(sign="-" * (x < 0), **values)}

        return spelled

    forms = "{D!r}{L}|{L} {D!r}°|{d}°{m}'{s}\"{L}|{sign}{d}:{m:02}:{s}|{L}{d} {M:.10f}"
    forms += "|{d}d{m}m{s}s {L}|{sign}{d}° {M:.10f}′|{d} {m} {s} {L}"
    names = [f"{stem}_{part}" for part in ("deg", "min", "sec", "hem")]
    spellings = [
        *map(text, forms.split("|")),
        lambda x: {stem: x / 360_000},
        lambda x: {stem: abs(x) / 360_000, "/".join(letters): letters[x < 0]},
        lambda x: {f"{stem} (positive {way})": -x / 360_000},
        lambda x: {f"{stem} ({letters[1]})": -x / 360_000},
        lambda x: {f"{stem}_rad": radians(x / 360_000)},
        lambda x: dict(zip(names, parts(x), strict=True)),
    ]
    return spellings + [lambda x: {"colat": 90 - x / 360_000}] * (stem == "lat")


def of_day(t):
    return t.hour * 3600 + t.minute * 60 + t.second


TIMES = [
    lambda t: {"time": t.isoformat()},
    lambda t: {"date": f"{t:%Y-%m-%d}", "time": f"{t:%H:%M:%S}"},
    lambda t: {"Time": f"{t:%I:%M:%S %p}", "Date": f"{t:%d.%m.%Y}"},
    lambda t: {"day": f"{t:%Y%m%d}", "utc": f"{t:%H%M%S}"},
    lambda t: {"date": f"{t:%d %b %Y}", "time": of_day(t)},
    lambda t: {x: getattr(t, x) for x in ("year", "month", "day", "hour", "minute", "second")},
    lambda t: {"year": t.year, "doy": f"{t:%j}", "sod": of_day(t)},
    lambda t: {"mjd": (t - MJD) / timedelta(1)},
    lambda t: {"jd": (t - MJD) / timedelta(1) + 2400000.5},
    lambda t: {"unix_time": (t - UNIX).total_seconds()},
]
HEIGHTS = [
    lambda h: {"height": h},
    lambda h: {"alt_km": h / 1000},
    lambda h: {"Altitude (ft)": h / 0.3048},
]
SPELLINGS = [
    angle_spellings("lat", "NS", "south"),
    angle_spellings("lon", "EW", "west"),
    HEIGHTS,
    TIMES,
]
DOUBTS = ("is negative, in a column marked", "day or the month", "in one of several forms")


def test_every_mix_gives_the_clean_values_or_names_its_doubt(read):
    rng, refused = random.Random(12), 0
    for _ in range(300):
        points = [
            (
                rng.randint(-90 * 360_000, 90 * 360_000) // rng.choice([1, 1, 200]),
                rng.randint(-180 * 360_000, 180 * 360_000) // rng.choice([1, 1, 200]),
                rng.randint(0, 9000),
                datetime(1990, 1, 1) + timedelta(seconds=rng.randrange(10**9)),
            )
            for _ in range(rng.randint(1, 4))
        ]
        chosen, order = [rng.choice(each) for each in SPELLINGS], rng.sample(range(4), 4)
        rows = [{k: v for i in order for k, v in chosen[i](each[i]).items()} for each in points]
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])
        try:
            found = read(text.getvalue(), "height", "time")
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert any(doubt in found for doubt in DOUBTS), text.getvalue()
            refused += 1
            continue
        lat, lon, height, time = map(np.array, zip(*points, strict=True))
        for role, meant in ("lat", lat / 360_000), ("lon", lon / 360_000), ("height", height):
            np.testing.assert_allclose(found[role], meant, 0, 1e-9, err_msg=text.getvalue())
        # A Julian date in float64 holds 40 µs.
        late = np.abs(found["time"] - time.astype("M8[us]")).max()
        assert late < np.timedelta64(50, "us"), text.getvalue()
    assert refused < 100
