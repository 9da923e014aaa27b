import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, read_model
from tests.formats.models.samples import assert_holds, coefficients, lines, plain


@pytest.mark.parametrize(
    "content",
    [
        plain(),
        plain().rstrip(),
        plain().replace("e", "D"),
        plain().replace(" ", "\t"),
        plain().replace(" ", ", "),
        plain().replace(" ", ",").replace("\n", ",,\n,,,\n"),
        plain().replace(" ", ";").replace(".", ","),
        plain().replace("-", "−").replace(" ", "\u00a0"),
        plain().replace("\n", " 1e-9 0\n"),
        plain().replace("\n", " # noted\n\n"),
        "2024 relief of Mars\nDegree 4\n# 1 2 3 4\nn m C S\n" + plain(),
        "".join(lines(layout='"{}","{}","{}","{}"\n')),
        "".join(lines(layout="{:e} {:e} {} {}\n")),
        "".join(reversed(lines())),
    ],
    ids=lambda content: repr(content[:12]),
)
def test_usual_layouts_give_the_same_coefficients(read, content):
    assert_holds(read(content), coefficients())


def test_conventions_are_the_users_or_else_4pi_without_phase(read):
    model = read(plain())
    assert (model.normalization, model.csphase, model.kind) == ("4pi", False, None)
    assert (model.name, model._source) == ("model", "model.dat")
    model = read(plain(), normalization="orthonormal", csphase=True)
    assert (model.normalization, model.csphase) == ("ortho", True)


def test_a_title_that_names_another_normalisation_is_pointed_out(read):
    with pytest.warns(SphpipeWarning, match="line 1 says 'Schmidt'"):
        read("# Schmidt coefficients\n" + plain())
    assert read("# Schmidt coefficients\n" + plain(), normalization="schmidt").degree == 4


def test_absent_degrees_0_and_1_are_zero(read):
    expected = coefficients()
    expected[:, :2] = 0
    assert_holds(read("".join(lines()[3:])), expected)


def test_a_model_whose_orders_stop_early_is_read_with_a_warning(read):
    expected = coefficients()
    expected[..., 3:] = 0
    with pytest.warns(SphpipeWarning, match="no order above 2"):
        assert_holds(read("".join(x for x in lines() if int(x.split()[1]) <= 2)), expected)


@pytest.mark.parametrize(
    ("line", "replacement", "message"),
    [
        (5, "", "n = 2, m = 1 is missing"),
        (2, "", "n = 1, m = 0 is missing"),
        (5, "2 0 1 1\n", "given before, on line 4"),
        (5, "1 2 1 1\n", "m > n"),
        (5, "2 -1 1 1\n", "whole numbers"),
        (5, "2.5 1 1 1\n", "whole numbers"),
        (5, "2 1 1\n", "has 3 number"),
        (5, "2 1 1 1 0 0\n", "expected 4 numbers"),
        (5, "2 1 1,5 0,5\n", "decimals with a point"),
        (5, "2 1 1.\0\0 1\n", "damaged"),
        (5, "second part\n", "'second' is not a finite number"),
        (5, "2000000000 1 1 1\n", "limit of 21,600"),
        (1, "O 0 1 0\n", "'O' is not"),
        (1, "0x0 1 0\n", "'0x0' is not"),
        (1, "0 0 1,5 0,0\n", "decimals with a point"),
        (1, "6378137.0 4 1\n", "has 3 number"),
        (1, "n m S C\n", "S comes before C"),
    ],
)
def test_a_bad_line_is_refused_by_number(read, line, replacement, message):
    content = lines()
    content[line - 1] = replacement
    with pytest.raises(SphpipeError, match=rf"model.dat, line {line}: .*{message}"):
        read("".join(content), format="plain")


def test_an_empty_field_is_refused(read):
    with pytest.raises(SphpipeError, match="line 1: expected one ','"):
        read("".join(lines(layout="{},{},,{},{}\n")))


def test_a_quoted_decimal_comma_does_not_split_its_number(read):
    with pytest.raises(SphpipeError, match="line 1: '1,5' is not a finite number"):
        read('0,0,"1,5","0,0"\n1,0,"2,5","0,0"\n1,1,"3,5","4,5"\n')


def test_rates_of_change_are_not_taken_for_standard_deviations(read):
    with pytest.raises(SphpipeError, match=r"line 2: .*rates of change"):
        read("1 0 -29351.8 0 12 0\n1 1 -1410.8 4545.4 9.7 -21.5\n")


def test_a_file_cut_within_its_last_degree_is_refused(read):
    for stop in range(len("".join(lines()[:10])) + 1, len(plain()) - 1):
        with pytest.raises(SphpipeError, match=r"line 1\d: .*cut short"):
            read(plain()[:stop])


def test_a_short_last_number_in_free_format_gets_a_warning(read):
    with pytest.warns(SphpipeWarning, match=r"stops at '0\.12'"):
        read("0 0 1 0\n1 0 1 0.7654321\n1 1 1 0.12")


def test_srtmp300_is_read_as_pyshtools_reads_it(data):
    pyshtools = pytest.importorskip("pyshtools")
    path = data / "topography/srtmp300.msl"
    expected, degree = pyshtools.shio.shread(str(path))
    model = read_model(path)
    assert model.degree == degree == 300
    assert_holds(model, expected)
    assert model.c[:, 0] @ np.sqrt(2 * np.arange(301) + 1) == pytest.approx(-4584.3175, abs=1e-4)
