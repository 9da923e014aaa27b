import pytest

from sphpipe import SphpipeError, read_model
from tests.formats.models.samples import HEADER, assert_holds, coefficients, icgem, lines

BY_ORDER = HEADER.format(degree=4) + "".join(
    "gfc " + line for line in sorted(lines(), key=lambda line: line.split()[1])
)


@pytest.mark.parametrize("content", [icgem(), BY_ORDER], ids=["by degree", "by order"])
def test_the_header_and_coefficients_are_kept(read, content):
    model = read(content)
    assert_holds(model, coefficients())
    assert (model.kind, model.name, model.normalization) == ("gravity", "Sample", "4pi")
    assert (model.gm, model.radius, model.tide_system) == (4.9028e12, 1.738e6, "zero_tide")


def test_text_above_begin_of_head_is_only_a_comment(read):
    model = read(
        "radius 5\nnorm unnormalized\nbegin_of_head\nbody Moon\n" + icgem().split("\n\n")[1]
    )
    assert (model.radius, model.normalization, model.body) == (1.738e6, "4pi", "moon")


def test_other_products_have_no_kind(read):
    assert read(icgem().replace("gravity_field", "topography")).kind is None


def test_options_may_repeat_the_header_but_not_contradict_it(read):
    content = icgem().replace("key n m C S", "norm unnormalized")
    assert read(content).normalization == "unnorm"
    assert read(content, normalization="unnormalised", csphase=False).normalization == "unnorm"
    with pytest.raises(SphpipeError, match=r"line 10: .*contradicts"):
        read(content, normalization="4pi")
    for option in ({"normalization": "schmidt"}, {"csphase": True}):
        with pytest.raises(SphpipeError, match="contradicts"):
            read(icgem(), **option)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gfc 2 1", "gfx 2 1", "line 16: unknown record 'gfx'"),
        ("gfc 2 1", "gfct 2 1", "line 16: expected 'gfct n m C S"),
        ("gfc 2 1", "dot 2 1", "line 16: this term depends on time, but no gfct"),
        ("gfc 4 4", "gfc 5 4", "line 26: .*beyond the header's degree"),
        ("   4\n", "   21600\n", "line 26: the file ends without n = 5, m = 0"),
        ("   4\n", "   99999999\n", "line 8: .*limit of 21,600"),
        ("   4\n", "   four\n", "line 8: max_degree is 'four'"),
        ("1.738e6", "1738 km", "line 7: radius"),
        ("1.738e6", "1 738 000", "line 7: radius"),
        ("earth_gravity_constant", "gm", "line 11: the header has no gravity_constant"),
        ("key n m C S", "norm schmidt", "line 10: norm is 'schmidt'"),
        ("key n m C S", "radius 2", "line 10: radius has another value on line 7"),
        ("end_of_head", "", "without the line 'end_of_head'"),
    ],
)
def test_a_fault_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(SphpipeError, match=message):
        read(icgem().replace(old, new))


@pytest.mark.parametrize("content", [icgem(), BY_ORDER], ids=["by degree", "by order"])
def test_a_file_cut_at_any_byte_is_refused(read, content):
    content = content.encode()
    for stop in range(1, len(content) - 1):
        with pytest.raises(SphpipeError, match=r"line \d+"):
            read(content[:stop], format="icgem")


@pytest.mark.parametrize(
    ("name", "tide_system", "body"),
    [
        ("JGM2.gfc", None, None),
        ("EGM2008_120.gfc", "tide_free", None),
        ("GrazLGM300c.truncated", "tide_free", "moon"),
    ],
)
def test_real_models_are_read_as_pyshtools_reads_them(data, name, tide_system, body):
    pyshtools = pytest.importorskip("pyshtools")
    path = data / "gravity" / name
    expected, gm, radius = pyshtools.shio.read_icgem_gfc(str(path))
    model = read_model(path)
    assert_holds(model, expected)
    assert (model.gm, model.radius) == (gm, radius)
    assert (model.kind, model.tide_system, model.body) == ("gravity", tide_system, body)
