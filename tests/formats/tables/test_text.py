import codecs
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sphpipe.errors import InputError, SphpipeError
from sphpipe.files.locate import locate
from sphpipe.formats.tables import csv as text
from sphpipe.formats.tables.csv_output import csv_encoder
from sphpipe.formats.tables.edit import Addition, Change
from tests.formats.tables.opening import open_table


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Gives a table and its blocks, from the bytes of a file."""
    path = tmp_path_factory.mktemp("text") / "points.csv"

    def read(content, lat=None, lon=None, encoding=None, block_bytes=1 << 20):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(text, "BLOCK_BYTES", block_bytes)
            table = open_table(locate(path), {"lat": lat, "lon": lon}, encoding)
            return table, [load() for load in table.blocks()]

    return read


def points(blocks):
    found = [block.coordinates() for block in blocks]
    return [pair for one in found for pair in zip(one["lat"], one["lon"], strict=True)]


def with_sums(table, blocks):
    encoder = csv_encoder(table, Addition(["sum"]))
    parts = [encoder.header()]
    for block in blocks:
        parts += encoder.encode(Change(block, sum(block.coordinates().values())[None]))
    return b"".join(parts)


PLAIN = "name,lat,lon\nZürich,47.5,8.25\nb,-3,-170\n"
SAVED = {
    "plain": PLAIN,
    "bom": codecs.BOM_UTF8 + b"lat,lon\n47.5,8.25\n-3,-170",
    **{codec: PLAIN.encode(codec) for codec in ("utf-16", "utf-16-be", "utf-32", "cp1252")},
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tab": PLAIN.replace(",", "\t"),
    "pipe": PLAIN.replace(",", "|"),
    "padded": PLAIN.replace(",", " , "),
    "aligned": "  lat \t  lon \n 47.5   8.25\n\n   -3\t-170  \n",
    "aligned by tabs": "lat\t\tlon\n47.500000\t8.25\n-3\t\t-170\n",
    "decimal comma": "sep=;\nLatitude;Longitude\n47,5;8,25\n-3;-170\n",
    "quoted decimal comma": '"lat","lng"\n"47,5","8,25"\n"-3","-170"\n',
    "units": "LONG [°E],LAT (deg)\n8.25°,+47.5°\n−170,-0.3D1\n".encode(),
    "legacy degree sign": "Lat (°),Lon (°)\n47.5°,8.25°\n-3,-170\n".encode("cp1252"),
    "title": "Sites, by lat, lon\nlat and lon in 2024\n\n" + PLAIN,
    "comments": "# lat,lon\nlat,lon\n47.5,8.25\n#1,2\n# a, b, c\n   \n-3,-170\n\x1a",
    "commented header": "# made by savetxt\n# lat lon\n47.5 8.25\n-3 -170\n",
    "hash labels": "#,lat,lon\n#1,47.5,8.25\n# note\n#2,-3,-170\n",
    "inch marks": 'size,lat,lon\n5" pipe,47.5,8.25\n6" pipe,-3,-170\n',
    "quoted lines": 'note,"Latitude\n(deg)",lon\n"a\n1,2,""3""",47.5,8.25\n"",-3,-170\n',
    "trailing separator": "lat,lon\n47.5,8.25,\n-3,-170,\n",
    "lookalikes": "lat_error,lat,lon,long_name\n1,47.5,8.25,a\n1,-3,-170,b\n",
}


@pytest.mark.parametrize("block_bytes", [7, 1 << 20])
@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(read, form, block_bytes):
    assert points(read(SAVED[form], block_bytes=block_bytes)[1]) == [(47.5, 8.25), (-3, -170)]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (b'id,lat,lon\r\n007, 1.50,"2"\r\n', b'id,lat,lon,sum\r\n007, 1.50,"2",3.5\r\n'),
        (b"T\n\nlat,lon\n1,2\n\n# x\n3,4", b"T\n\nlat,lon,sum\n1,2,3\n\n# x\n3,4,7\n"),
        (b"n;lat;lon\n\xfc;1,5;2\n", b"n;lat;lon;sum\n\xfc;1,5;2;3,5\n"),
        (b'lat,lon\n"1,5",2\n', b'lat,lon,sum\n"1,5",2,"3,5"\n'),
        (b"lat,lon,a,b\n1,2\n,2,x,y\n", b"lat,lon,a,b,sum\n1,2,,,3\n,2,x,y,\n"),
        (b"lat,lon\n1,2,\n", b"lat,lon,sum\n1,2,3,\n"),
        (b"lat lon\n 1  2 \nNA 2\n", b"lat lon sum\n 1  2 3 \nNA 2 NaN\n"),
        (b"lat,lon\n0.1,0.2\n", b"lat,lon,sum\n0.1,0.2,0.30000000000000004\n"),
        (b"lat,lon\ndegrees_north,[deg]\n1,2\n", b"lat,lon,sum\ndegrees_north,[deg],\n1,2,3\n"),
        (b"lat,lon", b"lat,lon,sum\n"),
    ],
)
def test_values_are_appended_and_no_other_byte_changes(read, before, after):
    assert with_sums(*read(before)) == after


def test_columns_can_be_numbered_with_or_without_a_header(read):
    assert with_sums(*read("a,2,1\nb,4,3\n", "3", "2")) == b"a,2,1,3\nb,4,3,7\n"
    assert with_sums(*read("x;y\n2,5;1\n", "2", "1")) == b"x;y;sum\n2,5;1;3,5\n"
    assert points(read("Survey 2024\n1.5 2 9\n3 4 9\n", "1", "2")[1])[-2:] == [(1.5, 2), (3, 4)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1.5,2\n3,4\n", "no header.*--lat 1 --lon 2"),
        ("Title\nX;Y\n1;2\n", "--lat Y --lon X"),
        ("lat,Latitude,lon\n1,1,2\n", "'lat', 'Latitude'.*--lat"),
        ('n,lat,lon\r\n"a\r\nb",1,2\r\n\r\nc,1,abc\r\n', "row 5: longitude 'abc' is not a number"),
        ("lat,lon\n1,2\n1,5,2,5\n", "row 3: found 4 fields"),
        ("n lat lon\na 1 2\n1 2\n", "row 3: found 2 fields"),
        ('n,lat,lon\na,1,2\n"b,1,2\nc,3,4\n', "row 3: a quote"),
        ('n,lat,lon\n"a,1,2\nb,1,2\n"c",3,4\n', "row 2: a quote"),
        (b"\x1f\x8b\x08\x00", "cut short"),
        (PLAIN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
@pytest.mark.parametrize("block_bytes", [5, 1 << 20])
def test_an_ambiguous_or_damaged_table_is_explained(read, content, message, block_bytes):
    with pytest.raises(InputError, match=message):
        points(read(content, block_bytes=block_bytes)[1])


def test_an_endless_row_is_refused_before_it_fills_memory(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_RECORD_BYTES", 100)
    with pytest.raises(InputError, match="row 3: the row is longer"):
        read('lat,lon\n1,2\n"' + "3,4\n" * 100, block_bytes=16)


def test_a_code_page_is_converted_only_when_it_is_named(read):
    content = "name,lat,lon\nŁódź,1,2\n".encode("cp1250")
    with pytest.raises(InputError, match=r"row 2.*--encoding"):
        read(content)[1][0].to_arrow()
    assert read(content, encoding="cp1250")[1][0].to_arrow()["name"].to_pylist() == ["Łódź"]


CELLS = st.text('ab0 ,;\t|"\r\né#', max_size=6)
ANGLES = st.floats(-90, 90)


@given(
    rows=st.lists(st.tuples(CELLS, ANGLES, CELLS, ANGLES), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    block_bytes=st.integers(10, 200),
)
def test_what_the_csv_module_writes_comes_back(read, rows, delimiter, quoting, block_bytes):
    file = io.StringIO()
    writer = csv.writer(file, delimiter=delimiter, quoting=quoting)
    writer.writerows([("a", "lat", "b", "lon"), *rows])
    table, blocks = read(file.getvalue(), block_bytes=block_bytes)
    cells = [tuple(row.values()) for block in blocks for row in block.to_arrow().to_pylist()]
    assert cells == [tuple(map(str, row)) for row in rows]
    written = io.StringIO(with_sums(table, blocks).decode(), newline="")
    back = list(csv.reader(written, delimiter=delimiter))[1:]
    assert [tuple(row[:4]) for row in back] == cells
    np.testing.assert_array_equal([float(row[4]) for row in back], [r[1] + r[3] for r in rows])


@settings(max_examples=300)
@given(
    form=st.sampled_from(sorted(SAVED)),
    edits=st.lists(
        st.tuples(st.integers(0, 60), st.integers(0, 20), st.sampled_from(b'",\n\r #\0\xff1')),
        max_size=4,
    ),
    columns=st.sampled_from([(None, None), ("1", "2"), ("2", None)]),
)
def test_damage_gives_a_table_or_an_explanation(read, form, edits, columns):
    content = bytearray(SAVED[form].encode() if isinstance(SAVED[form], str) else SAVED[form])
    for at, length, byte in edits:
        content[at : at + length] = [byte]
    try:
        table, blocks = read(bytes(content), *columns)
        with_sums(table, blocks)
        rows = sum(block.to_arrow().num_rows for block in blocks)
    except SphpipeError:
        return
    assert rows == len(points(blocks))
