import random
import re
import tracemalloc

import numpy as np
import pytest

from sphpipe import SphpipeError
from tests.formats.models.timed_samples import (
    GRACE,
    ICGEM1,
    ICGEM2,
    IGRF,
    OLD_GRACE,
    SAMPLES,
    SHC,
    SPLINE,
    WMM,
)

FAULTS = [
    (ICGEM1, "20040702", "20040231", "line 12: 20040231 is not a date"),
    (ICGEM1, "trnd 1 1", "rate 1 1", "line 13: unknown record 'rate'"),
    (ICGEM1, "trnd 1 1", "trnd 1 0", "line 13: line 9 gives the same term"),
    (ICGEM1, "0.3 0.0 1.0", "0.3 0.0 0.0", "line 10: the period"),
    (ICGEM1, "0.3 0.0 1.0", "0.3 0.0 0.5", "line 10: a period needs both"),
    (ICGEM2, "5.0 0.0 20010702.1200", "5.0 0.0 20020101", "line 10: .*gap.*T12:00 to 2002-01-01"),
    (ICGEM2, "5.0 0.0 20010702.1200", "5.0 0.0 20010101", "line 10: line 8 gives the same"),
    (ICGEM2, "4.0 20000101.0000 2010", "4.0 20000101.0000 2009", "line 12: .*gap"),
    (ICGEM2, "4.0 20000101.0000", "4.0 20000101.0075", "line 12: .* not a date"),
    (GRACE, "GRCOF2 2 1", "GRCOF3 2 1", "line 14: unknown record"),
    (GRACE, "degree : 2", "degree : 21600", "line 15: the file ends without n = 3"),
    (GRACE, "degree : 2", "degree : 999999999", "line 3: .*limit"),
    (GRACE, "m3/s2\n      value", "m3/s2\n      other", "line 12: .*no valid GM"),
    (OLD_GRACE, "fully", "Schmidt", "line 4: .*normalization"),
    (SHC, "1 1 3 2", "1 21600 3 2", "line 6: the file ends without g of n = 2, m = 0"),
    (SHC, "1 1 3 2", "1 1 999999999 2", "line 3: expected a line of 999999999"),
    (SHC, "1 1 3 2", "1 1 3 6", "line 2: 3 snapshots cannot fix 7"),
    (SHC, "1 1 -20.0 -10.0 -10.0\n", "", "line 5: g of n = 1, m = 1 is missing"),
    (SHC, "2005.0", "2015.0", "line 3: the epochs must"),
    (SPLINE, "9.0", "90.0", "line 1: g of n = 1, m = 0 .* away from the spline"),
    (IGRF, "n=1,1", "n=1,21600", "line 6: the file ends without g of n = 2"),
    (IGRF, "h 1 1", "g 1 1", "line 6: .*given before"),
    (IGRF, "2005-10", "2010-15", "line 3: the forecast"),
    (WMM, "  2  2 ", "  21600  2 ", "line 6: n = 2, m = 2 is missing"),
    (WMM, "999\n", "999\n3 0 1 0 0 0\n", "line 8: there is more"),
]


@pytest.mark.parametrize(("text", "old", "new", "message"), FAULTS, ids=[f[3] for f in FAULTS])
def test_a_fault_is_named_with_its_line_and_allocates_nothing(read, text, old, new, message):
    read(text)
    tracemalloc.start()
    try:
        with pytest.raises(SphpipeError, match=message):
            read(text.replace(old, new))
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "icgem 2"])
def test_a_file_cut_after_any_line_is_refused(read, name):
    lines = SAMPLES[name].splitlines(keepends=True)
    for count in range(1, len(lines)):
        with pytest.raises(SphpipeError, match=r"line \d+"):
            read("".join(lines[:count]), format=name.split()[0])


@pytest.mark.parametrize("name", ["eigen-6s-truncated", "EIGEN-6S4-v2-truncated"])
def test_a_real_icgem_file_that_lost_its_last_lines_is_refused(read, data, name):
    lines = (data / "gravity" / name).read_bytes().splitlines(keepends=True)
    for lost in range(1, 14):
        with pytest.raises(SphpipeError, match="cut short"):
            read(b"".join(lines[:-lost]))


@pytest.mark.parametrize("name", [name for name in SAMPLES if "icgem" not in name])
def test_no_break_spaces_change_nothing(read, name):
    assert read(SAMPLES[name].replace(" ", "\u00a0"))._checksum == read(SAMPLES[name])._checksum


@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_model_or_an_error_of_ours(read, name):
    rng = random.Random(name)
    scraps = ["", "\n", " ", "0", "1", "2", "-1", "0.5", "1e308", "-1e308", "1e-320", "nan", "x"]
    scraps += ["99999999999999999999", "20050101", "#", "\0", "é", ",", ";", "gfct", "GRDOTA"]
    for _ in range(150):
        parts = re.split(rng.choice([r"(\s+)", r"(\n)", r"(\d)"]), SAMPLES[name])
        for _ in range(rng.randint(1, 2)):
            parts[rng.randrange(len(parts))] = rng.choice(rng.choice([scraps, scraps, parts]))
        text = "".join(parts)
        text = text[: rng.randrange(len(text) + 1)] if rng.random() < 0.15 else text
        try:
            model = read(text, format=rng.choice([None, name.split()[0]]))
            statics = [model.at(time) for time in model.time_span or [2000]]
        except SphpipeError:
            continue
        assert all(np.isfinite([static.c, static.s]).all() for static in statics)
