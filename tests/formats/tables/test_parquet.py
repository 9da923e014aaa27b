import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.tables import parquet
from tests.formats.tables.opening import open_table


def opened(path):
    return open_table(locate(path), {"lat": None, "lon": None})


def rows(path):
    return pa.concat_tables([load().to_arrow() for load in opened(path).blocks()])


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.mark.parametrize(
    "lat",
    [
        pa.array([12, None], pa.int8()),
        pa.array([12, None], pa.float32()),
        pa.array([Decimal("12.000"), None]),
        pa.array([" 12,0", None], pa.large_string()),
        pa.array(["12", ""]).dictionary_encode(),
    ],
    ids=lambda array: str(array.type),
)
def test_coordinates_of_any_numeric_or_text_type_are_read(tmp_path, lat):
    write(tmp_path / "no_extension", lat=lat, lon=[1.0, 2.0])
    (load,) = opened(tmp_path / "no_extension").blocks()
    np.testing.assert_array_equal(load().coordinates()["lat"], [12, np.nan])


def test_coordinates_of_another_type_are_refused(tmp_path):
    write(tmp_path / "a", lat=[True], lon=[1.0])
    with pytest.raises(InputError, match="'lat' holds bool"):
        opened(tmp_path / "a")


def test_pieces_pickle_cover_the_rows_and_know_their_place(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "PIECE_ROWS", 25)
    monkeypatch.setattr(parquet, "BLOCK_ROWS", 7)
    table = pa.table({"lat": np.arange(85.0), "lon": np.zeros(85)})
    pq.write_table(table, tmp_path / "a", row_group_size=10)
    pieces = pickle.loads(pickle.dumps(opened(tmp_path / "a").pieces))
    assert [piece.first_row for piece in pieces] == [0, 30, 60]
    blocks = [block for piece in pieces for block in piece.blocks()]
    assert pa.concat_tables([block.to_arrow() for block in blocks]) == table
    for block in blocks:
        assert block.extent <= 7
        assert block.place(0).endswith(f"row {block.coordinates()['lat'][0] + 1:.0f}")


def test_parts_that_count_without_padding_are_read_in_their_order(tmp_path):
    for i in range(12):
        write(tmp_path / f"part.{i}.parquet", lat=[i], lon=[0])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part.0.parquet.crc").touch()
    assert rows(tmp_path)["lat"].to_pylist() == list(range(12))


def test_folder_names_become_columns_and_keep_their_zeros(tmp_path):
    write(tmp_path / "year=2024/id=007/a.parquet", lat=[1], lon=[0])
    write(tmp_path / "year=2025/id=__HIVE_DEFAULT_PARTITION__/a.parquet", lat=[2], lon=[0])
    assert rows(tmp_path).select(["year", "id"]).to_pydict() == {
        "year": [2024, 2025],
        "id": ["007", None],
    }


def test_a_column_that_only_some_files_have_is_kept(tmp_path):
    write(tmp_path / "a.parquet", lat=[1], lon=[0])
    write(tmp_path / "b.parquet", lon=[0], lat=[2.5], note=["x"])
    assert rows(tmp_path).to_pydict() == {"lat": [1, 2.5], "lon": [0, 0], "note": [None, "x"]}


def test_a_file_that_was_cut_short_is_named(tmp_path):
    path = tmp_path / "a.parquet"
    write(path, lat=[1], lon=[0])
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=r"a\.parquet cannot be read as Parquet"):
        opened(path)
