"""NGA's tables, SHADR and SHTOOLS text, which share their rows."""

import gzip
import random
import tracemalloc
import warnings

import numpy as np
import pytest

from sphpipe import SphpipeError, SphpipeWarning, read_model
from tests.formats.models.samples import assert_holds, coefficients, icgem, lines, plain

ROWS = lines(layout="{:5},{:5},{:23.16E},{:23.16E}, 1.0E-11, 1.0E-11   \n")
SHADR = " 3.396E+03, 0.42828E+05, 0.1E-03,    4,    4,    1, 0.0E+00, 0.0E+00  \n" + "".join(ROWS)
SHTOOLS = "Mars\n3.396e+06, 4.2828e+13, 0.0, 4\n" + "".join(ROWS)
LABEL = 'PDS_VERSION_ID = "PDS3"\n^SHADR_HEADER_TABLE = 5\nTARGET_NAME = "MARS"\nEND  \n'
NGA = """\
    2    0   -0.484165143790815D-03    0.000000000000000D+00    0.74D-11    0.00D+00
    2    1   -0.206615509074176D-09    0.138441389137979D-08    0.70D-11    0.73D-11
    2    2    0.243938357328313D-05   -0.140027370385934D-05    0.72D-11    0.74D-11
"""


@pytest.mark.parametrize(
    "content",
    [SHADR, LABEL + SHADR, SHTOOLS, SHADR.replace(",", ";").replace(".", ",")],
    ids=["shadr", "labelled", "shtools", "semicolons"],
)
def test_a_header_gives_gm_and_radius_in_si_units(read, content):
    model = read(gzip.compress(content.encode()), gm=4.2828e13, tide_system="zero tide")
    assert_holds(model, coefficients())
    assert (model.kind, model.radius, model.tide_system) == ("gravity", 3396e3, "zero_tide")
    assert model.body == ("mars" if content.startswith(LABEL) else None)


def test_shadr_keeps_its_normalisation_order_and_kind(read):
    assert read(SHADR.replace("4,    1, 0.0", "4,    0, 0.0", 1)).normalization == "unnorm"
    other = SHADR.replace("4,    1, 0.0", "4,    2, 0.0", 1)
    assert read(other, normalization="schmidt").normalization == "schmidt"
    assert read(SHADR.replace("0.42828E+05", "1.0")).kind is None
    assert read(SHADR.replace("4,    4,", "4,    3,", 1).removesuffix(ROWS[-1])).c[4, 4] == 0


def test_a_header_in_km_is_settled_by_the_radius(read):
    model = read("2000.0 9000.0 0.0 4\n" + plain(), radius=2000e3)
    assert (model.radius, model.gm) == (2000e3, 9e12)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (SHADR.removesuffix("".join(ROWS[-5:])), {}, "line 11: the file ends without n = 4"),
        (SHTOOLS.removesuffix("".join(ROWS[-5:])), {}, "line 12: the file ends without n = 4"),
        (SHADR.replace("4,    4,", "4,    3,", 1), {}, "line 16: m is beyond"),
        (SHADR.replace("1, 0.0E+00", "1, 9.0E+01", 1), {}, "longitude 90°"),
        (SHADR.replace("4,    1, 0.0", "4,    2, 0.0", 1), {}, "normalisation state is 2"),
        (SHADR.replace("3.396E+03", "3.396E+06"), {}, "not a radius in km"),
        (SHADR.replace("3.396E+03, 0.42828E+05", "42828.0, 3396.0"), {}, "before the radius"),
        ("4.2828e3 3.396e6\n" + plain(), {}, "not GM and the radius of a body"),
        ("2000.0 9000.0 0.0 4\n" + plain(), {}, "in m or in km"),
        ("6371200.0 4\n" + plain(), {}, "kind='magnetic'"),
        (LABEL, {}, "label alone"),
        (SHADR, {"normalization": "schmidt"}, "contradicts"),
        (SHADR, {"csphase": True}, "contradicts"),
        (SHADR, {"radius": 3396}, "contradicts"),
        (SHTOOLS, {"kind": "magnetic"}, "contradicts"),
        (icgem(), {"gm": 1e14}, "contradicts"),
        (NGA, {"gm": -1}, "positive"),
        (NGA, {"variable": "z"}, "Drop it"),
        (NGA.replace("-0.484165143790815D-03", "-0.108262668D-02"), {}, "unnormalised"),
    ],
    ids=range(19),
)
def test_doubtful_headers_and_contradictions_are_refused(read, content, options, message):
    with pytest.raises(SphpipeError, match=message):
        read(content, **options)


def test_nga_tables_are_told_by_the_flattening(read):
    zero_filled = NGA + "".join(f"3 {m} {1e-7 * (m < 2)} 0.0D+00 0.0 0.0\n" for m in range(4))
    model = read(zero_filled, gm=3.986004415e14, radius=6378136.3)
    assert (model.kind, model.gm, model.radius) == ("gravity", 3.986004415e14, 6378136.3)
    assert (model.degree, model.c[0, 0], model.s[2, 2]) == (3, 1, -0.140027370385934e-5)
    assert (read(plain()).kind, read(plain(), format="nga").kind) == (None, "gravity")


@pytest.mark.parametrize("degree", [21_600, 21_601, 10**30])
def test_a_claim_of_a_huge_degree_allocates_nothing(read, degree):
    read(SHADR)
    claims = (
        SHADR.replace("4,    4,", f"{degree}, {degree},", 1),
        SHTOOLS.replace("0.0, 4", f"0.0, {degree}"),
        NGA + f"{degree} 0 1.0 0.0 0.0 0.0\n",
    )
    tracemalloc.start()
    try:
        for content in claims:
            with pytest.raises(SphpipeError, match=r"line \d"):
                read(content)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("content", [SHADR, LABEL + SHADR, SHTOOLS, NGA], ids=range(4))
def test_damage_gives_a_model_or_an_explained_error(read, content):
    rng, refused = random.Random(4), 0
    pieces = [b"", b"\n", b",", b";", b"-", b"0", b"e300", b"e-320", b"nan", b"9" * 30, b"\xff"]
    for _ in range(400):
        raw = bytearray(content.encode())
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(rng.choice([150, len(raw) + 1]))
            raw[at : at + rng.choice([0, 0, 1, 1, 9, 9999])] = rng.choice(pieces)
        format = rng.choice([None, None, "shadr", "shtools", "nga"])
        try:
            with warnings.catch_warnings(action="ignore", category=SphpipeWarning):
                assert np.isfinite(read(bytes(raw), format=format).c).all()
        except SphpipeError:
            refused += 1
    assert 100 < refused < 400


def test_files_that_pyshtools_writes_read_back(tmp_path):
    pysh = pytest.importorskip("pyshtools")
    path, terms = str(tmp_path / "model.sh"), coefficients().copy()
    terms[1, :, 0], terms[0, 0, 0] = 0, 1
    pysh.SHGravCoeffs.from_array(terms, 4.9e12, 1738e3, errors=abs(terms)).to_file(path)
    model = read_model(path)
    assert (model.kind, model.gm, model.radius) == ("gravity", 4.9e12, 1738e3)
    np.testing.assert_array_equal([model.c, model.s], terms)
    terms[0, 0, 0] = 0
    pysh.SHMagCoeffs.from_array(terms, 6371.2e3).to_file(path)
    model = read_model(path, kind="magnetic")
    assert (model.kind, model.normalization, model.radius) == ("magnetic", "schmidt", 6371.2e3)
    np.testing.assert_array_equal([model.c, model.s], terms)


def test_gmm3_is_read_as_pyshtools_reads_it(data):
    pysh, path = pytest.importorskip("pyshtools"), data / "gravity/gmm3_120_sha.tab"
    model, peer = read_model(path), pysh.SHGravCoeffs.from_file(str(path), header_units="km")
    np.testing.assert_array_equal([model.c, model.s], peer.coeffs)
    assert (model.gm, model.radius, model.normalization) == (peer.gm, peer.r0, "4pi")


def test_egm96_is_gravity_with_the_values_that_numpy_reads(data):
    path = data / "gravity/EGM96-truncated-21x21"
    model, expected = read_model(path), np.zeros((2, 22, 22))
    assert (model.kind, model.gm, model.radius) == ("gravity", None, None)
    n, m, c, s = np.loadtxt(path, usecols=range(4), unpack=True)
    expected[:, n.astype(int), m.astype(int)] = c, s
    np.testing.assert_array_equal([model.c, model.s], expected)
