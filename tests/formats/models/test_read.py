import gzip
import random
import warnings

import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, read_model
from sphpipe.formats.models.read_model import _format_of
from tests.formats.models.samples import assert_holds, coefficients, icgem, plain

both_formats = pytest.mark.parametrize(
    "content", ["Höhen\n" + plain(), icgem()], ids=["plain", "icgem"]
)


@both_formats
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_any_encoding_and_line_end_reads_the_same(read, content, encoding, end):
    raw = content.replace("\n", end).encode(encoding)
    assert _format_of(raw[:-101])
    assert_holds(read(raw), coefficients())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "latin-1"])
def test_a_name_keeps_its_accents(read, encoding):
    assert read(icgem().replace("Sample", "Géoïde").encode(encoding)).name == "Géoïde"


def test_a_byte_order_mark_does_not_hide_the_first_row(read):
    assert_holds(read(plain().encode("utf-8-sig")), coefficients())


@pytest.mark.parametrize(
    "head",
    [
        b"",
        np.array([-90, -180, 0.25, 0.25], ">f8").tobytes(),
        b"CDF\x01\0\0\0\n0 0 1 1\n",
        b"lat,lon,value\n1,2,3\n",
        b"product_type gravity_field\ngrid_format long_lat_value\nend_of_head\n",
        b"product_type gravity_field\ngrid_format long_lat_height_value\nend_of_head\n0 0 1 1\n",
    ],
)
def test_grids_and_points_do_not_look_like_models(head):
    assert not _format_of(head)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        ("Dear reader\n", {}, "not a model in a known format"),
        ("Dear reader\n", {"format": "plain"}, "ends without any line"),
        (gzip.compress(plain().encode(), mtime=0)[:-9], {}, "cut short"),
        (plain(), {"format": "gfx"}, "Choose 'icgem'"),
        (plain(), {"csphase": -1}, "pyshtools"),
        (icgem(), {"format": "plain"}, "line 12: 'gfc' is not"),
    ],
    ids=range(7),
)
def test_what_is_not_a_model_is_refused(read, content, options, message):
    with pytest.raises(SphpipeError, match=message):
        read(content, **options)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "absent.gfc", tmp_path):
        with pytest.raises(SphpipeError, match=path.name):
            read_model(path)


@both_formats
@pytest.mark.slow
def test_one_damaged_byte_is_refused_or_changes_one_term_at_most(read, content):
    rng, refused = random.Random(1), 0
    for _ in range(1000):
        raw = bytearray(content.encode())
        at = rng.randrange(len(raw))
        byte = rng.choice([rng.randrange(256), rng.choice(b'0159 \n\r.,;-+eD"#')])
        raw[at : at + rng.randrange(2)] = [byte] * rng.randrange(2)
        try:
            with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
                model = read(bytes(raw))
        except SphpipeError:
            refused += 1
        else:
            assert ([model.c, model.s] != coefficients()).any(axis=0).sum() <= 1
    assert refused > 100
