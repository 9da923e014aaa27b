"""IAGA's table of the International Geomagnetic Reference Field: a column for each epoch."""

import re

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.formats.models import gauss
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.models.triangle import check_degree_at
from sphpipe.formats.number_scan import check_last_number, parse_number, read_rows
from sphpipe.formats.text import CUT_SHORT, Text, quoted
from sphpipe.models.model import Model
from sphpipe.models.timing.bases import Spline
from sphpipe.models.timing.clock import Clock

_TITLES = re.compile(rb'(?im)^[ \t]*"?g/h([\s,;"]+)n[\s,;"]+m[ \t,;"]+(.*)\n?')
_FORECAST = re.compile(rb"(?i)sv|(\d{4})(?:-|\xe2\x80\x93)(\d\d|\d{4})")
_FORECAST_YEARS = 5


def recognises(head: bytes) -> bool:
    """Whether the text has the column titles 'g/h n m'."""
    return bool(_TITLES.search(head))


def read(file: ModelFile) -> Model:
    """Read the epochs, and make one more from the secular variation in the last column."""
    text = file.text
    titles = _TITLES.search(text.data)
    if not titles:
        raise text.error(1, f"the file has no line of titles 'g/h n m 1900.0 …'. {CUT_SHORT}")
    line = text.line_at(titles.start())
    separator = titles[1].strip(b' \t\n"')[:1]
    labels = titles[2].replace(b",", b".") if separator == b";" else titles[2]
    epochs, forecast = _epochs(text, line, re.findall(rb'[^\s,;"]+', labels))

    # Some editions repeat the titles below the table.
    rest = text.data[titles.end() :].replace(titles[0].strip(), b"")
    table = Text(text.data[: titles.end()] + rest, text.place)
    rows = read_rows(table, titles.end(), keys=(b"g", b"h"), separator=separator)
    gauss.check_widths(text, rows, len(epochs))
    # Only the description tells a table cut between two degrees from a whole one.
    stated = re.search(rb"degree n ?= ?1, ?(\d{1,9})", text.data[: titles.start()])
    degree = int(stated[1]) if stated else int(np.clip(rows.column(0).max(), 1, 1e15))
    check_degree_at(text, line, degree)
    g, h = gauss.fill_columns(text, rows, rows.keys == 1, 1, degree)
    check_last_number(table, titles.end())
    if forecast:
        with np.errstate(over="ignore"):
            for array in (g, h):
                array[-1] = array[-2] + array[-1] * (epochs[-1] - epochs[-2])

    generation = re.search(rb"(?i)(\d+)\w\w Generation", text.data[: titles.start()])
    name = f"IGRF-{generation[1].decode()}" if generation else "IGRF"
    variation = gauss.through_epochs(Spline.linear(Clock("calendar"), epochs), g, h)
    return gauss.spline_model(file, g, h, variation, name=name, body="earth")


def _epochs(text: Text, line: int, labels: list[bytes]) -> tuple[FloatArray, bool]:
    """An epoch for each column, and whether the last is the end of a forecast."""
    forecast = _FORECAST.fullmatch(labels[-1]) if labels else None
    years = []
    for label in labels[:-1] if forecast else labels:
        year = parse_number(label)
        if year is None:
            raise text.error(line, f"the title {quoted(label)} is not a year. Correct it.")
        years.append(year)
    if len(labels) < 2:
        raise text.error(line, f"expected the titles of two or more columns. {CUT_SHORT}")
    if forecast:
        if forecast[1] and int(forecast[1]) != years[-1]:
            raise text.error(
                line, f"the forecast {quoted(labels[-1])} must begin at the last epoch. Correct it."
            )
        length = (int(forecast[2]) - int(forecast[1])) % 100 if forecast[1] else _FORECAST_YEARS
        years.append(years[-1] + length)
    gauss.check_epochs(text, line, np.array(years))
    return np.array(years), bool(forecast)
