"""Tables of Polars and Arrow go in, and come out as themselves."""

from datetime import date
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import sphpipe
from sphpipe import SphpipeError, convert_heights
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)
LAT, LON, H = np.array([[47.5, -48, 50.25], [7, 9.5, -11], [10, 500, 2500]])
TRUTH = direct_sum(C, S, LAT, LON)
OTHERS = {"id": ["007", None, "x"], "day": [date(2024, 1, 2)] * 3, "list": [[1], [], [2, 3]]}
libraries = pytest.mark.parametrize("make", [pa.table, pl.DataFrame])


@pytest.fixture(scope="module")
def field():
    return sphpipe.build(sphpipe.Model.from_arrays(C, S, units="m"))


def assert_close(column, expected, bound):
    np.testing.assert_allclose(column.to_numpy(), expected, rtol=0, atol=bound)


@libraries
@pytest.mark.parametrize(
    "lat",
    [LAT, ["47°30'N", "48 S", "50.25"], [Decimal(f"{x:.2f}") for x in LAT]],
    ids=["floats", "text", "decimals"],
)
def test_values_are_added_and_the_rest_is_kept(field, make, lat):
    given = make({"lat": lat, "lon": LON, **OTHERS})
    out = field.assign(given, name="v")
    assert type(out) is type(given)
    assert_close(out["v"], TRUTH, field.error_bound)
    assert out.select(["lat", "lon", *OTHERS]).equals(given)


@libraries
def test_an_empty_cell_gives_null_and_an_empty_table_stays_empty(field, make):
    given = make({"lat": [1.0, None], "lon": [2, 3], "h": [1, 2]})
    assert pa.table(field.assign(given, name="v"))["v"].is_null().to_pylist() == [False, True]
    assert field.assign(given[:0]).shape == (0, 4)
    assert convert_heights(field, given[:0], to="orthometric").shape == (0, 3)


@libraries
def test_heights_are_converted_once(field, make):
    given = make({"lat": LAT, "h": H.astype(int), "lon": LON, **OTHERS})
    out = convert_heights(field, given, to="orthometric")
    assert type(out) is type(given)
    name = "h" if make is pa.table else "h_orthometric"
    assert pa.table(out).column_names == ["lat", name, "lon", *OTHERS]
    assert_close(out[name], H - TRUTH, field.error_bound)
    with pytest.raises(SphpipeError, match="orthometric already"):
        convert_heights(field, out, to="orthometric")


def test_the_units_of_an_arrow_column_are_honoured(field):
    units = {"lat": "radians", "lon": "degrees", "h": "ft"}
    schema = pa.schema([pa.field(k, pa.float64(), metadata={"units": x}) for k, x in units.items()])
    given = pa.table([np.radians(LAT), LON, H], schema=schema)
    assert_close(field.assign(given, name="v")["v"], TRUTH, field.error_bound)
    out = convert_heights(field, given, to="orthometric")
    assert_close(out["h"], H - TRUTH / 0.3048, field.error_bound / 0.3048)
    assert out.schema.field("h").metadata[b"units"] == b"ft"


def test_polars_keeps_its_own_types(field):
    kinds = pl.Series(["a", "b", "a"], dtype=pl.Enum(["b", "a"]))
    given = pl.DataFrame({"lat": LAT, "lon": LON, "kind": kinds})
    assert field.assign(given, name="v").drop("v").schema == given.schema


def test_what_cannot_be_read_says_why(field):
    given = pl.DataFrame({"lat": [1, 91], "lon": [2, 3]})
    with pytest.raises(SphpipeError, match="row 1: lat"):
        field.assign(given)
    with pytest.raises(SphpipeError, match=r"collect\(\)"):
        field.assign(given.lazy())
    with pytest.raises(SphpipeError, match="Pass one column"):
        field.evaluate(lat=given, lon=0)
