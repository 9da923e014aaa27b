"""Every writer on a disk that fills up: the run fails, says why, and keeps the earlier file."""

import errno
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import rasterio
from rasterio.shutil import copy

import sphpipe
from sphpipe.errors import AccessError
from sphpipe.files.local import LocalPath
from sphpipe.files.output import drafted, written
from tests.heights.samples import cloud, relief, saved, write_global_geoid, write_raster

resource = pytest.importorskip("resource")
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}


@contextmanager
def files_limited_to(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    sphpipe.build(write_global_geoid(folder / "geoid.gtx"), folder / "geoid.zarr")
    rows = np.random.default_rng(0).uniform(-80, 80, (300, 3))
    np.savetxt(folder / "points.csv", rows, "%.6f", ",", header="lat,lon,height", comments="")
    write_raster(folder / "strips.tif")
    write_raster(folder / "tiles.tif", **TILED)
    with rasterio.open(write_raster(folder / "pyramid.tif", **TILED), "r+") as file:
        file.write_mask(relief() > 200)
        file.build_overviews([2, 4])
    copy(folder / "pyramid.tif", folder / "cog.tif", driver="COG")
    saved(cloud(), folder / "cloud.las")
    return folder


@pytest.fixture
def check(run, inputs, tmp_path, monkeypatch):
    """Run a command with room for its output, and then with less and less."""
    monkeypatch.chdir(inputs)

    def check(command, name):
        out = tmp_path / name
        arguments = *command.split(), "-o", out, "--overwrite"
        assert (first := run(*arguments)).code == 0, first.err
        size = out.stat().st_size
        out.write_bytes(b"earlier")
        # The time of writing makes a workbook's size vary, and a fit's last digits a packed file's.
        last = size - (20 if name.endswith((".xlsx", ".txt.gz")) else 1)
        for limit in (last, size - 300, size * 9 // 10, size // 2, size // 5):
            with files_limited_to(limit):
                result = run(*arguments)
            assert result.code == 1, limit
            assert f"error: {out}: cannot write it: File too large" in result.err
            assert out.read_bytes() == b"earlier"
            assert list(tmp_path.iterdir()) == [out]

    return check


@pytest.mark.parametrize(
    "ending", ["csv", "csv.gz", "parquet", "geoparquet", "geojson", "gpkg", "xlsx"]
)
def test_tables_of_values(check, ending):
    check("eval geoid.zarr points.csv", f"out.{ending}")


@pytest.mark.parametrize("ending", ["csv", "parquet", "geojson", "gpkg", "xlsx"])
def test_tables_of_heights(check, run, ending):
    assert run("eval", "geoid.zarr", "points.csv", "-o", f"in.{ending}").code == 0
    check(f"heights geoid.zarr in.{ending} --to orthometric --height height", f"out.{ending}")


@pytest.mark.parametrize("source", ["strips", "tiles", "pyramid", "cog"])
def test_rasters(check, source):
    check(f"heights geoid.zarr {source}.tif --to orthometric", "out.tif")


@pytest.mark.parametrize("ending", ["las", "laz"])
def test_point_clouds(check, ending):
    check("heights geoid.zarr cloud.las --to orthometric", f"out.{ending}")


@pytest.mark.parametrize("name", ["model.txt", "model.txt.gz"])
def test_coefficients(check, name):
    check("fit points.csv --values height --degree 10 --damping 1e-3", name)


def test_pictures(check):
    check("plot geoid.zarr --kind tiles", "out.png")


def test_a_rerun_converts_the_file_that_failed(run, inputs, tmp_path):
    arguments = "heights", inputs / "geoid.zarr", inputs / "tiles.tif", "--to", "orthometric"
    arguments += "-o", tmp_path
    assert run(*arguments).code == 0
    whole = (tmp_path / "tiles.tif").read_bytes()
    with files_limited_to(len(whole) - 1):
        assert run(*arguments, "--overwrite").code == 1
    with files_limited_to(len(whole)):
        again = run(*arguments)
    assert again.code == 0
    assert "done before" not in again.err
    assert (tmp_path / "tiles.tif").read_bytes() == whole


def test_a_rerun_removes_the_part_of_a_process_that_was_killed(run, inputs, tmp_path):
    out = tmp_path / "out.tif"
    out.write_bytes(b"earlier")
    arguments = ["heights", inputs / "geoid.zarr", inputs / "tiles.tif", "--to", "orthometric"]
    arguments += ["-o", out, "--overwrite"]
    # Unless it ignores the signal, as Python does, a process is killed at the limit.
    program = (
        "import resource, runpy, signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL);"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0));"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000));"
        "runpy.run_module('sphpipe', run_name='__main__')"
    )
    assert run(*arguments[:-2], tmp_path / "whole.tif").code == 0
    assert subprocess.run([sys.executable, "-Bc", program, *arguments], check=False).returncode < 0
    assert out.read_bytes() == b"earlier"
    assert list(tmp_path.glob(".*.part"))
    assert run(*arguments).code == 0
    assert sorted(x.name for x in tmp_path.iterdir()) == ["out.tif", "whole.tif"]


def test_abandoned_parts_are_removed_and_those_in_use_are_not(tmp_path):
    target = LocalPath.of(str(tmp_path / "out.csv"))
    (tmp_path / ".out.csv.0123abcd.part").mkdir()
    (tmp_path / ".out.csv.0123abcd.part" / "draft.csv").touch()
    (tmp_path / ".out.csv.4567abcd.part").touch()
    (other := tmp_path / ".out.csv.gz.0123abcd.part").touch()
    with written(target) as slow:
        with written(target) as quick:
            quick.write(b"quick")
        slow.write(b"slow")
    assert target.read() == b"slow"
    assert set(tmp_path.iterdir()) == {other, target.path}


def test_a_failed_write_that_a_library_swallows_still_counts(tmp_path):
    with (
        pytest.raises(AccessError, match="File too large"),
        written(LocalPath.of(str(tmp_path / "out"))) as file,
        files_limited_to(5000),
        suppress(OSError),
    ):
        file.write(bytes(1 << 20))
    assert not list(tmp_path.iterdir())


def test_a_file_that_fails_its_check_is_not_put_in_place(tmp_path):
    target = LocalPath.of(str(tmp_path / "out"))
    with pytest.raises(AccessError, match="read back"), drafted(target, lambda _: False) as path:
        path.touch()
    with pytest.raises(AccessError, match="out: cannot write it: No space"), written(target):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert not list(tmp_path.iterdir())


def test_a_writer_that_starts_before_another_has_its_lock_leaves_it_alone(tmp_path, monkeypatch):
    from sphpipe.files import output

    locked = output._locked

    def after_another_writer(path):
        monkeypatch.setattr(output, "_locked", locked)
        with output._part(None):
            return locked(path)

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(output, "_locked", after_another_writer)
    with output._part(None) as folder:
        assert folder.is_dir()
    assert not list(tmp_path.iterdir())
