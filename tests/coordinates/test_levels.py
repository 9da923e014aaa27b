import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sphpipe.coordinates.level_units import factor, kind_of, stated_unit
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.field.dependence import Dependence
from sphpipe.streaming.input import TableOptions


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("hPa", "Pa", 100),
        ("millibars", "hPa", 1),
        ("dbar", "bar", 0.1),
        ("atm", "mb", 1013.25),
        ("km", "gpm", 1000),
        ("feet", "m", 0.3048),
        (None, "Pa", 1),
        ("K", "", 1),
        ("K", "K", 1),
    ],
)
def test_units_of_one_kind_are_converted(given, wanted, expected):
    assert factor(given, wanted, "level") == expected


def test_a_length_is_no_pressure_and_an_unknown_unit_warns():
    assert [kind_of(x) for x in ("hPa", "m", "km/s", None)] == ["pressure", "length", None, None]
    with pytest.raises(InputError, match=r"level: .*'m', a length"):
        factor("m", "hPa", "level")
    with pytest.warns(SphpipeWarning, match="'psi'"):
        assert factor("psi", "hPa", "level") == 1


def test_a_name_may_state_a_unit():
    names = ["p_hPa", "Pressure (mb)", "depth [m]", "alt_km_msl", "theta (K)", "PA", "model_level"]
    assert [stated_unit(x, "") for x in names] == ["hPa", "mb", "m", "km", "K", None, None]


def read(path, *at, takes=()):
    options = TableOptions(at=at)
    table = options.ready(options.open(str(path), None), Dependence((), takes, {}, None, False))
    return next(table.blocks())().coordinates(), table.reader.units


@pytest.fixture
def track(tmp_path):
    (path := tmp_path / "a.csv").write_text("lat,lon,alt_km,level,note\n1,2,9.5,3,7\n3,4,,4,x\n")
    return path


def test_columns_and_constants_keep_their_own_numbers(track):
    found, units = read(track, "z=alt_km", "level", "pressure=250hPa", "member=500")
    assert units == {"at:z": "km", "at:level": None, "at:pressure": "hPa", "at:member": None}
    expected = [[9.5, np.nan], [3, 4], [250, 250], [500, 500]]
    np.testing.assert_array_equal([found[key] for key in units], expected)


def test_a_small_whole_number_is_a_column_and_says_so(track):
    with pytest.warns(SphpipeWarning, match=r"k=4\.0 for the constant"):
        assert read(track, "k=4")[0]["at:k"].tolist() == [3, 4]
    assert read(track, "k=4.0")[0]["at:k"].tolist() == [4, 4]


def test_a_level_is_not_the_height_too(track):
    with pytest.warns(SphpipeWarning, match="no column of heights"):
        assert "height" not in read(track, "z=alt_km", takes=("height",))[0]


def test_attributes_and_a_row_of_units_state_the_unit(tmp_path):
    fields = [("lat", "f8"), ("lon", "f8"), pa.field("p", "f4", metadata={"units": "Pa"})]
    pq.write_table(pa.table([[1.0], [2.0], [3.0]], schema=pa.schema(fields)), tmp_path / "a.pq")
    assert read(tmp_path / "a.pq", "p")[1] == {"at:p": "Pa"}
    fields[2] = fields[2].with_metadata({"units": "hPa"})
    pq.write_table(pa.table([[1.0], [2.0], [3.0]], schema=pa.schema(fields)), tmp_path / "b.pq")
    with pytest.raises(InputError, match="different units"):
        read(tmp_path / "*.pq", "p")
    for unit in ("hPa", "Pa"):
        (tmp_path / f"{unit}.csv").write_text(
            f"lat,lon,p\ndegrees_north,degrees_east,{unit}\n1,2,3\n"
        )
    assert read(tmp_path / "hPa.csv", "p")[1] == {"at:p": "hPa"}
    with pytest.raises(InputError, match="their units"):
        read(tmp_path / "*.csv", "p")


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (["k=note"], "row 3: k 'x' is not a number"),
        (["k=lat"], "two coordinates"),
        (["depth"], "no column 'depth'"),
        (["k="], "incomplete"),
        (["level", "level=9"], "twice"),
    ],
)
def test_a_bad_level_is_explained(track, at, message):
    with pytest.raises(InputError, match=message):
        read(track, *at)
