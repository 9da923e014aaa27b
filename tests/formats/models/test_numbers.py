import numpy as np
import pytest

from sphpipe import SphpipeError
from sphpipe.formats.number_scan import read_rows
from sphpipe.formats.text import Text


def rows_of(content, **options):
    return read_rows(Text(content.encode(), "table"), 0, **options)


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    values = rng.normal(size=40_000) * 10.0 ** rng.integers(-320, 300, 40_000)
    fields = [f"{x:+.{k}e}" for x, k in zip(values, rng.integers(0, 30, 40_000), strict=True)]
    fields += ["9007199254740993", "9007199254740993.0000000001", "2.2250738585072011e-308"]
    fields += ["-.5", "5.", "1e-999"]
    rows = rows_of("\n".join(fields).replace("e", "D"))
    assert rows.numbers.tolist() == [float(field) for field in fields]
    assert rows.lines.tolist() == list(range(1, len(fields) + 1))


def test_rows_keep_their_records_lengths_and_lines():
    rows = rows_of("dot 1 2 # x\n\n  DOTS\t0.25-101 4 5\ndot", keys=(b"dots", b"dot"))
    assert rows.lines.tolist() == [1, 3, 4]
    assert rows.keys.tolist() == [1, 0, 1]
    assert rows.counts.tolist() == [2, 3, 0]
    assert rows.column(0, rows.counts > 0).tolist() == [1, 0.25e-101]


@pytest.mark.parametrize(
    "field",
    ["nan", "inf", "1e999", "1e", "1e+", "-", ".", "+-1", "0x10", "1_0", "1.2.3", "1.5-2.5", "***"],
)
def test_a_non_number_is_refused_with_its_line_far_into_a_file(field):
    with pytest.raises(SphpipeError, match=r"table, line 30001: .* is not a finite number"):
        rows_of("1.000000000 2.00000000\n" * 30_000 + f"1 {field}\n3 4\n")


def test_an_endless_line_is_refused():
    with pytest.raises(SphpipeError, match="line 2: the line is longer than the limit"):
        rows_of("1\n" + "1 " * 600_000)
