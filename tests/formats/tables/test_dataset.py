import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sphpipe.errors import AccessError, InputError
from sphpipe.files.locate import locate
from sphpipe.formats.tables.dataset import check_replaceable, create_dataset, data_keys


def add(parts, number, value):
    with parts.create("", number) as file:
        pq.write_table(pa.table({"x": [value]}), file)


def write(path, values, then=lambda: None):
    with create_dataset(locate(path)) as parts:
        for number, value in enumerate(values):
            add(parts, number, value)
        then()


def stored(path):
    return pq.read_table(path)["x"].to_pylist()


def interrupt():
    raise KeyboardInterrupt


def test_no_reader_takes_a_dataset_until_it_is_finished(tmp_path):
    def look():
        with pytest.raises(pa.ArrowInvalid):
            stored(tmp_path)
        with pytest.raises(InputError, match="unfinished"):
            data_keys(locate(tmp_path))
        check_replaceable(locate(tmp_path))

    write(tmp_path, range(12), look)
    assert stored(tmp_path) == list(range(12))


def test_an_interrupted_dataset_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "out", [1], interrupt)
    assert not list(tmp_path.iterdir())


def test_the_old_dataset_stands_until_the_new_one_is_whole(tmp_path):
    write(tmp_path, [1, 2, 3])
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, [4], interrupt)
    assert sorted(tmp_path.rglob("*")) == before
    seen = []
    write(tmp_path, [5], lambda: seen.extend(stored(tmp_path)))
    assert (seen, stored(tmp_path)) == ([1, 2, 3], [5])


def test_a_worker_that_outlives_its_run_adds_no_part(tmp_path):
    with create_dataset(locate(tmp_path)) as parts:
        add(parts, 0, 1)
    with pytest.raises(AccessError):
        add(parts, 1, 2)
    assert stored(tmp_path) == [1]


def test_a_dataset_to_which_a_file_was_added_is_not_replaced(tmp_path):
    write(tmp_path, [1])
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="never replaced"):
        check_replaceable(locate(tmp_path))
