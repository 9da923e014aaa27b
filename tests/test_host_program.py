"""What sphpipe leaves alone in the program that imports it."""

import subprocess
import sys

import pytest

from sphpipe.store.cache import cgroup_limits


def run(code):
    subprocess.run([sys.executable, "-W", "error", "-c", code], check=True)


def test_the_accessor_appears_whatever_the_program_is_called_and_no_hook_stays():
    run("""
import importlib.util, sys
del sys.argv, sys.orig_argv
finders = list(sys.meta_path)
import sphpipe
assert not {"xarray", "numpy"} & set(sys.modules)
assert importlib.util.find_spec("xarray").loader.get_filename().endswith("__init__.py")
sys.argv = ["sphpipe"]
import xarray
assert hasattr(xarray.DataArray, "sph") and hasattr(xarray.Dataset, "sph")
assert not [x for x in sys.meta_path if "sphpipe" in type(x).__module__ and x not in finders]
assert "sphpipe" not in type(xarray.__loader__).__module__
""")


def test_the_accessor_appears_if_xarray_came_first():
    run("import xarray, sphpipe; assert hasattr(xarray.Dataset, 'sph')")


@pytest.mark.parametrize(
    ("line", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/step_0": "max", "slurm/job_7": "4000", "": "9000"},
        ),
        ("4:cpu,memory:/slurm/job_7", {"memory/slurm/job_7": "4000", "memory": "9000"}),
        # In a container, the path is the host's.
        ("0::/docker/abc", {"": "4000"}),
    ],
)
def test_the_memory_limit_is_that_of_the_processs_own_cgroup(line, files, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:pids:/other\n{line}\n")
    name = "memory.limit_in_bytes" if "memory" in line else "memory.max"
    for folder, limit in (files | {"other": "5"}).items():
        (path := tmp_path / "sys/fs/cgroup" / folder).mkdir(parents=True, exist_ok=True)
        (path / name).write_text(f"{limit}\n")
    assert min(cgroup_limits(tmp_path)) == 4000
