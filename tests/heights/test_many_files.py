"""`sphpipe heights` on folders and patterns, on clusters, at URLs, and after a kill."""

import subprocess
import sys

import laspy
import numpy as np
import pytest
import rasterio

from tests.heights.samples import (
    assert_close,
    cloud,
    degrees,
    heights_in,
    pixel_degrees,
    relief,
    saved,
    smooth_geoid,
    write_raster,
)

# Ends without any clean-up, within the second raster.
KILLED = """
import os, sys
from sphpipe.cli.main import main
from sphpipe.heights import raster

shifted, calls = raster.convert_pixels, []
raster.convert_pixels = lambda *given: os._exit(9) if calls else calls.append(1) or shifted(*given)
main(sys.argv[1:])
"""


@pytest.fixture
def tiles(tmp_path):
    folder = tmp_path / "tiles"
    write_raster(folder / "a.tif")
    write_raster(folder / "north" / "b.tif", crs="EPSG:32632")
    saved(cloud(), folder / "north" / "c.laz")
    (folder / "notes.md").write_text("not heights")
    return folder


@pytest.fixture
def heights(run, geoid):
    return lambda source, output, *flags: run(
        "heights", geoid, source, "-o", output, "--to", "ellipsoidal", *flags
    )


def assert_converted(source, result):
    if source.suffix == ".tif":
        expected = heights_in(source) + smooth_geoid(*pixel_degrees(source))
        return assert_close(heights_in(result), expected, 2e-5 + 2.0**-15)
    old = laspy.read(source)
    expected = np.array(old.z) + smooth_geoid(*degrees(32632, np.array(old.x), np.array(old.y)))
    assert_close(np.array(laspy.read(result).z), expected, 0.0005 + 2e-5)


def assert_all_converted(tiles, out):
    for name in ("a.tif", "north/b.tif", "north/c.laz"):
        assert_converted(tiles / name, out / name)


def test_a_folder_keeps_its_tree_and_a_second_run_skips_it(heights, tiles, tmp_path):
    first = heights(tiles, out := tmp_path / "out")
    assert "Shifted 22,100 heights" in first.err
    assert_all_converted(tiles, out)
    (out / "north" / "b.tif").unlink()
    kept = (out / "a.tif").stat().st_ino
    second = heights(tiles, out)
    assert "2 of 3 files were done before" in second.err
    assert second.err.splitlines()[-1] == first.err.splitlines()[-1]
    assert (out / "a.tif").stat().st_ino == kept
    assert_all_converted(tiles, out)


def test_outputs_of_another_job_are_neither_reused_nor_replaced(heights, tiles, tmp_path):
    out = tmp_path / "out"
    assert heights(tiles / "*.tif", out).code == 0
    assert [path.name for path in out.rglob("*.tif")] == ["a.tif"]
    assert "Pass --overwrite" in heights(tiles / "*.tif", out, "--height-unit", "ft").err
    write_raster(tiles / "a.tif", relief() / 2)
    assert "Pass --overwrite" in heights(tiles / "*.tif", out).err
    assert heights(tiles / "*.tif", out, "--overwrite").code == 0
    assert_converted(tiles / "a.tif", out / "a.tif")


def test_inputs_are_never_replaced(heights, tiles):
    before = (source := tiles / "a.tif").read_bytes()
    for given, output in ((source, source), (source, tiles), (tiles, tiles)):
        assert "never replaced" in heights(given, output, "--overwrite").err
    assert source.read_bytes() == before


@pytest.mark.slow
def test_a_killed_run_resumes(heights, geoid, tiles, tmp_path):
    arguments = "heights", geoid, tiles, "-o", (out := tmp_path / "out"), "--to", "ellipsoidal"
    assert subprocess.run([sys.executable, "-c", KILLED, *arguments], check=False).returncode == 9
    # The unfinished draft lies in a hidden folder.
    assert [x.name for x in out.rglob("*.tif") if not x.parent.name.startswith(".")] == ["a.tif"]
    assert "1 of 3 files were done before" in heights(tiles, out).err
    assert_all_converted(tiles, out)


@pytest.mark.slow
def test_a_scheduler_converts_files_and_reports_their_faults(heights, tiles, tmp_path, client):
    flags = "--scheduler", client.scheduler.address
    assert "Shifted 22,100 heights" in heights(tiles, tmp_path / "out", *flags).err
    assert_all_converted(tiles, tmp_path / "out")
    write_raster(tiles / "d.tif", crs=None)
    assert "d.tif states no reference system" in heights(tiles, tmp_path / "out", *flags).err


@pytest.mark.slow
def test_workers_convert_files(heights, tiles, tmp_path):
    assert "Shifted 22,100 heights" in heights(tiles, tmp_path / "out", "--workers", 2).err
    assert_all_converted(tiles, tmp_path / "out")


@pytest.mark.parametrize("name", ["a.tif", "north/c.laz"])
def test_a_file_on_a_web_server(heights, tiles, tmp_path, web, name):
    result = heights(f"{web.url}/tiles/{name}", out := tmp_path / name, "--workers", 2)
    assert result.code == 0, result.err
    assert_converted(tiles / name, out)


def test_a_mask_beside_a_raster_on_a_web_server_is_used(heights, tiles, tmp_path, web):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(tiles / "a.tif", "r+") as file:
        file.write_mask(relief() > 500)
    assert heights(f"{web.url}/tiles/a.tif", tmp_path / "a.tif").code == 0
    assert_converted(tiles / "a.tif", tmp_path / "a.tif")


def test_from_a_bucket_to_a_bucket(heights, tiles, tmp_path, s3):
    for name in ("a.tif", "north/c.laz"):
        s3.folder.child(f"in/{name}").write((tiles / name).read_bytes())
    arguments = f"{s3.url}/in", f"{s3.url}/out", *s3.flags
    assert "Shifted 11,300 heights" in heights(*arguments).err
    assert "2 of 2 files were done before" in heights(*arguments).err
    for name in ("a.tif", "north/c.laz"):
        copy = tmp_path / name.replace("/", "_")
        copy.write_bytes(s3.folder.child(f"out/{name}").read())
        assert_converted(tiles / name, copy)
