"""The cache of machine code saves time, and is never the cause of a failure."""

import errno
import os
import shutil
import subprocess
import sys
import tempfile

import pytest
from numba.core import caching, config

from sphpipe.kernels import compile as compiling
from sphpipe.kernels import lean_cache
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


SCRIPT = """
import sys
import numpy as np
from sphpipe.kernels import lean_cache
from sphpipe.kernels.compile import compiled

@compiled
def ones(count):
    return np.ones(count)

@compiled
def twice(count):
    return 2 * ones(count).sum()

@compiled
def hashes(text):
    return hash(text)

if sys.argv[1] == "hash":
    assert hashes("a") == hash("a")
    print(bool(hashes.stats.cache_hits))
else:
    assert ones(3).sum() == 3
    print(bool(ones.stats.cache_hits), "numba.np.arrayobj" in sys.modules)
    assert sys.argv[1] == "alone" or twice(3) == 6
"""


def printed_by_a_new_process(folder, task):
    if not (script := folder / "script.py").exists():
        script.write_text(SCRIPT)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder), "PYTHONHASHSEED": "1"}
    return subprocess.check_output([sys.executable, script, task], env=env, text=True).split()


def test_cached_code_loads_without_the_compiler_which_still_works_afterwards(tmp_path):
    assert printed_by_a_new_process(tmp_path, "alone") == ["False", "True"]
    assert printed_by_a_new_process(tmp_path, "then compile") == ["True", "False"]


def test_cached_code_may_need_a_symbol_that_only_the_compiler_brings(tmp_path):
    assert [printed_by_a_new_process(tmp_path, "hash") for _ in range(2)] == [["False"], ["True"]]


def test_a_numba_with_other_internals_still_reads_its_cache(monkeypatch):
    monkeypatch.delattr(lean_cache.llvm, "address_of_symbol")
    assert [reads_from_cache(), reads_from_cache()] == [False, True]


def test_a_numba_that_was_not_tested_gets_its_own_cache(monkeypatch):
    monkeypatch.setattr(compiling.numba, "__version__", "9.1.0")
    monkeypatch.setitem(sys.modules, "sphpipe.kernels.lean_cache", None)
    assert [reads_from_cache(), reads_from_cache()] == [False, True]
    monkeypatch.setattr(tempfile, "TemporaryFile", failing(errno.EROFS))
    assert not reads_from_cache()


@pytest.mark.parametrize(
    ("module", "inlined"),
    [("models.point_sums", "models/solid.py"), ("kernels.window_sum", "kernels/vector.py")],
)
def test_the_key_changes_with_any_file_that_is_compiled_in(module, inlined, tmp_path, monkeypatch):
    def key():
        compiling._read.cache_clear()
        return compiling._sources_digest.__wrapped__(f"sphpipe.{module}")

    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(compiling._ROOT / "sphpipe", tmp_path / "sphpipe", ignore=ignored)
    before = key()
    monkeypatch.setattr(compiling, "_ROOT", tmp_path)
    assert key() == before
    with (tmp_path / "sphpipe" / inlined).open("a") as file:
        file.write("CHANGED = 1\n")
    assert key() != before
    compiling._read.cache_clear()
