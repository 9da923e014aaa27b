"""Plain tables below a line of constants, and those whose rows of order 0 have no S."""

import numpy as np
import pytest

import sphpipe
from sphpipe import SphpipeError
from tests.formats.models.samples import assert_holds, coefficients, lines, plain

ROWS = "2 0 -4.8416E-04 0.0 3.6E-11 0.0\n2 1 0 0 0 0\n2 2 2.4391E-06 -1.4002E-06 5e-11 5e-11\n"
EARTH, MOON = (3.986004418e14, 6378137.0), (4.9028e12, 1738e3)


@pytest.mark.parametrize(
    ("header", "constants"),
    [
        ("3.986004418E14 6378137.0", EARTH),
        ("6378137.0, 0.3986004418D+15", EARTH),
        ("398600.4418 6378.137", EARTH),
        ("6378.137 398600.4418", EARTH),
        ("398600.4418 6378137", EARTH),
        ("3.986004418E14 6378.137", EARTH),
        ("3.986004418E14 6378137.0 2", EARTH),
        ("3.986004418E14 6378137.0 7.292115e-5", EARTH),
        ("3.986004418E14 6378137.0 2 2", EARTH),
        ("2 2 3.986004418E14 6378137.0", EARTH),
        ("3.986004418E14 6378137.0 7.292115e-5 2", EARTH),
        ("A title\n6378.137 398600.4418 0.0 2 ! km\nn m C S", EARTH),
        ("4902.8 1738", MOON),
        ("1738 4902.8", MOON),
        ("1.2e14 5e6", (1.2e14, 5e6)),
        ("1e6 1.0 0.0 2", (1.0, 1e6)),
    ],
)
def test_gm_and_radius_are_read_in_either_order_and_unit(read, header, constants):
    model = read(f"{header}\n{ROWS}")
    assert (model.gm, model.radius) == pytest.approx(constants, rel=1e-15)
    assert (model.kind, model.degree, model.c[0, 0], model.s[2, 2]) == ("gravity", 2, 1, -1.4002e-6)


@pytest.mark.parametrize(("radius", "gm"), [(245.0, 4.9), (245e3, 4.9e9)])
def test_an_unknown_body_may_be_in_m_or_km_until_the_radius_is_given(read, radius, gm):
    with pytest.raises(SphpipeError, match=r"line 1: .* may be 245 or 245000 m"):
        read("245 4.9\n" + ROWS)
    assert read("245 4.9\n" + ROWS, radius=radius).gm == pytest.approx(gm, rel=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("3.986004418E14 6378137.0 3\n" + ROWS, "ends without n = 3"),
        ("3.986004418E14 6378137.0 2 1\n" + ROWS, "m is beyond"),
        ("3.986004418E14 6378137.0 298.257\n" + ROWS, "line 1: expected GM and the radius"),
        ("3.986004418E14 6378137.0\n" + ROWS.replace("-4.8416E-04", "-1.08263E-03"), "unnorm"),
    ],
    ids=range(4),
)
def test_a_header_that_does_not_fit_is_refused(read, content, message):
    with pytest.raises(SphpipeError, match=message):
        read(content)


def test_the_geomagnetic_radius_in_km_needs_no_option(read):
    assert read("6371.2 4\n" + plain(), kind="magnetic").radius == 6371200


@pytest.mark.parametrize("by_order", [False, True])
@pytest.mark.parametrize(
    ("header", "zonal", "other"),
    [("", "", ""), ("", "", " 1 1"), ("", " 1", " 1 1"), ("4.9028e12 1738e3\n", "", "")],
)
def test_rows_of_order_0_may_leave_out_s(read, header, zonal, other, by_order):
    rows = sorted(map(str.split, lines()), key=lambda row: row[1] if by_order else "")
    text = "".join(
        " ".join(row[:3]) + zonal + "\n" if row[1] == "0" else " ".join(row) + other + "\n"
        for row in rows
    )
    model, expected = read(header + text), coefficients()
    np.testing.assert_array_equal(model.c, expected[0])
    np.testing.assert_array_equal(model.s[:, 1:], expected[1, :, 1:])


def test_short_zonal_rows_give_their_sum_at_the_pole(read):
    model = read("0 0 1.0\n1 0 0.5\n1 1 0.25 0.125\n2 0 0.1\n2 1 0.2 0.3\n2 2 0.4 0.5\n")
    field = sphpipe.build(model)
    expected = 1 + 0.5 * np.sqrt(3) + 0.1 * np.sqrt(5)
    assert abs(field.evaluate(lat=90, lon=0) - expected) <= field.error_bound


def test_a_zonal_row_that_may_have_lost_its_c_is_refused(read):
    rows = lines()
    assert_holds(read("".join(rows)), coefficients())
    rows[3] = "2 0 0.0\n"
    with pytest.raises(SphpipeError, match=r"line 4: .*has 3 number"):
        read("".join(rows))


def test_three_columns_throughout_are_no_model(read):
    with pytest.raises(SphpipeError, match="not a model in a known format"):
        read("0 0 1.5\n1 0 2.5\n2 0 3.5\n")
