"""The tiles on disk save work, and never change a value."""

import os
import subprocess
import sys

import numpy as np
import pytest

import sphpipe
from sphpipe.models.radial_shell import RadialShell
from sphpipe.on_demand.disk_cache import DiskCache
from tests.on_demand.sources import EARTH, EARTH_C, EARTH_S, SERIES, C, S, gravity_model, grid_of
from tests.solid_oracle import scattered

pytestmark = pytest.mark.usefixtures("small_tiles")
POINTS = scattered((0, 5e3))
SURFACE = {name: POINTS[name] for name in ("lat", "lon")}
KEY = "a" * 32


def tiled(source=SERIES, plan="tiles", **options):
    return sphpipe.evaluate(source, **SURFACE | options, plan=plan)


def tile_files(folder):
    return sorted(folder.rglob("*.tile"))


@pytest.mark.parametrize(
    "options",
    [{}, {"source": grid_of()}, {"source": EARTH, "quantity": "potential", **POINTS}],
    ids=["series", "grid", "shells"],
)
def test_a_second_run_computes_nothing(options, computed, own_cache):
    first = tiled(plan="transform", **options)
    assert computed()
    assert not own_cache.exists()
    np.testing.assert_array_equal(tiled(**options), first)
    assert computed()
    np.testing.assert_array_equal(tiled(**options), first)
    assert not computed()


def test_other_sources_and_options_never_get_these_tiles():
    grid, earth = grid_of(), {"source": EARTH, "quantity": "potential"}
    anomaly = earth | {"quantity": "height_anomaly"}
    cases = [
        *({}, {"source": sphpipe.Model.from_arrays(C, -S)}, {"degree": 11}, {"min_degree": 2}),
        {"source": sphpipe.Model.from_arrays(C, S, csphase=True)},
        *({"source": each} for each in (grid, -grid, grid.assign_coords(lat=-grid.lat))),
        {"source": grid.assign_coords(lon=(grid.lon + 90) % 360)},
        {"source": grid.assign_coords(lon=-grid.lon)},
        *(earth, earth | {"height": 1}, earth | {"ellipsoid": "sphere"}, earth | {"degree": 29}),
        earth | {"source": gravity_model(EARTH_C, -EARTH_S)},
        earth | {"source": gravity_model(radius=6378137.0)},
        *(anomaly, anomaly | {"ellipsoid": "GRS80"}, anomaly | {"height": 1}),
    ]
    for case in cases:
        np.testing.assert_array_equal(tiled(**case), tiled(plan="transform", **case))


def test_a_region_computes_only_its_own_rings(monkeypatch):
    shares, rings = [], RadialShell.rings

    def counted(shell, series, axes, grid, rows, *factor):
        # The size of the field is probed on a fixed number of rings at one height.
        shares.append(0 if shell.is_level else len(rows) / grid.lat.count)
        return rings(shell, series, axes, grid, rows, *factor)

    monkeypatch.setattr(RadialShell, "rings", counted)
    # At this low degree the default's long prefilter would reach from pole to pole.
    points = {"lat": [45, 46], "lon": [10, 11], "height": [0, 900]}
    tiled(EARTH, quantity="potential", oversampling=2, **points)
    assert 0 < sum(shares) < 0.5


@pytest.mark.parametrize("damage", ["cut", "empty", "longer", "flipped", "swapped"])
def test_damaged_tiles_are_computed_again(damage, own_cache, computed):
    first = tiled()
    one, other = tile_files(own_cache)[:2]
    good = one.read_bytes()
    bad = {"cut": good[:-9], "empty": b"", "longer": good + b"0", "swapped": other.read_bytes()}
    one.write_bytes(bad.get(damage, good[:99] + bytes([good[99] ^ 1]) + good[100:]))
    computed()
    np.testing.assert_array_equal(tiled(), first)
    assert computed()
    assert one.read_bytes() == good


def test_the_least_recently_used_tiles_make_way(tmp_path):
    disk, values = DiskCache(tmp_path, 2500), np.ones(100)
    for age, name in enumerate(["0-0", "0-1", "0-2"]):
        disk.write(KEY, "", {name: values})
        os.utime(tmp_path / KEY / f"{name}.tile", (age, age))
    assert disk.read(KEY, "0-0", (100,), np.dtype(float)) is not None
    disk.write(KEY, "", {"0-3": values})
    assert [path.stem for path in tile_files(tmp_path)] == ["0-0", "0-2", "0-3"]
    disk.write("b" * 32, "", {f"0-{k}": values for k in range(9)})
    assert 0 < sum(path.stat().st_size for path in tile_files(tmp_path)) <= 2500


def test_a_limit_of_zero_keeps_nothing(own_cache, monkeypatch):
    monkeypatch.setenv("SPHPIPE_CACHE_DISK_MB", "0")
    np.testing.assert_array_equal(tiled(), tiled(plan="transform"))
    assert not tile_files(own_cache)
    monkeypatch.setenv("SPHPIPE_CACHE_DISK_MB", "1GB")
    with pytest.raises(sphpipe.SphpipeError, match="whole number"):
        tiled()


def test_what_a_killed_process_left_is_removed_once_it_is_old(own_cache):
    code = """
import os, numpy as np
from sphpipe.on_demand.disk_cache import DiskCache
os.replace = os.rename = lambda *_: os._exit(9)
DiskCache.current().write("a" * 32, "", {"0-0": np.ones(9)})
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 9
    (left,) = (own_cache / "tiles" / KEY).iterdir()
    tiled()
    assert left.exists()
    os.utime(left, (0, 0))
    tiled(degree=11)
    assert not left.exists()


def test_two_processes_fill_and_clear_one_cache():
    code = """
import sys, warnings, numpy as np
from dataclasses import replace
from sphpipe.on_demand.disk_cache import DiskCache
warnings.simplefilter("error")
disk = replace(DiskCache.current(), limit=30_000)
print(flush=True)
sys.stdin.readline()
for k in range(400):
    key, name = "abc"[k % 3] * 32, f"0-{k % 7}"
    assert disk.write(key, "", {name: np.full(1000, k % 7.0)})
    values = disk.read(key, name, (1000,), np.dtype(float))
    assert values is None or (values == k % 7).all()
    if k % 5 == 0:
        disk.entries(), disk.clear()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        for each in (one, other):
            each.stdout.readline()
        for each in (one, other):
            each.stdin.close()
        assert (one.wait(), other.wait()) == (0, 0)


def test_an_unwritable_folder_warns_once(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPHPIPE_CACHE_DIR", str(tmp_path / "file"))
    with pytest.warns(sphpipe.SphpipeWarning, match="SPHPIPE_CACHE_DIR") as caught:
        values = tiled()
    assert len(caught) == 1
    np.testing.assert_array_equal(values, tiled(plan="transform"))


def test_the_command_shows_the_cache_and_clears_only_its_own(run, own_cache):
    assert run("cache").code == run("cache", "--clear").code == 0
    tiled()
    assert "series" in run("cache").out
    old, running = (own_cache / "models" / f".partial-{name}" / "a" for name in ("old", "new"))
    kept = [tile_files(own_cache)[0].with_name("notes.txt"), own_cache / "tiles/mine/0-0.tile"]
    kept += [own_cache / "models/egm96.egm", running]
    for path in (*kept, old):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    for path in (old, old.parent, running.parent):
        os.utime(path, (0, 0))
    assert run("cache", "--clear").code == 0
    assert {path for path in own_cache.rglob("*") if path.is_file()} == set(kept)
    assert not old.parent.exists()
