"""The cache of machine code saves time, and is never the cause of a failure."""

import errno
import tempfile

import pytest
from numba.core import caching, config

from sphpipe.kernels.compile import compiled


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))


def reads_from_cache():
    """Run a function as a new process would."""

    def double(x):
        return 2 * x

    function = compiled(double)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


def failing(code):
    def fail(*_, **__):
        raise OSError(code, errno.errorcode[code])

    return fail


def test_machine_code_is_compiled_once():
    assert [reads_from_cache(), reads_from_cache()] == [False, True]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_file_cut_short_is_replaced(tmp_path, suffix, length):
    reads_from_cache()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:length])
    assert [reads_from_cache(), reads_from_cache()] == [False, True]


def test_a_full_disk_is_not_fatal(monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", failing(errno.ENOSPC))
    assert [reads_from_cache(), reads_from_cache()] == [False, False]


def test_no_folder_need_be_writable(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", failing(errno.EROFS))
    assert [reads_from_cache(), reads_from_cache()] == [False, False]


def test_processes_that_save_at_the_same_moment_keep_their_own_code(monkeypatch):
    def in_a_new_process(values):
        def count(values):
            return len(values)

        function = compiled(count)
        return function(values), bool(function.stats.cache_hits)

    save_index, two, three = caching.IndexDataCacheFile._save_index, (0.0,) * 2, (0.0,) * 3

    def overtaken(*arguments):
        # The other saves after this one has read the index, and before it writes it.
        monkeypatch.setattr(caching.IndexDataCacheFile, "_save_index", save_index)
        in_a_new_process(three)
        save_index(*arguments)
        meanwhile.append(in_a_new_process(two))

    meanwhile = []
    monkeypatch.setattr(caching.IndexDataCacheFile, "_save_index", overtaken)
    in_a_new_process(two)
    assert meanwhile == [(2, False)]
    assert [in_a_new_process(two), in_a_new_process(three)] == [(2, True), (3, True)]
