"""`sphpipe heights` on made-up LAS and LAZ files."""

import struct

import laspy
import numpy as np
import pyproj
import pytest
from laspy.vlrs.vlrlist import VLRList

from tests.heights.samples import (
    FOOT,
    US_FOOT,
    assert_close,
    assert_same_but_for_z,
    cloud,
    degrees,
    proj_geoid,
    saved,
    smooth_geoid,
)

# Half a step of Z, and the geoid's own error in feet.
ROUNDING = 0.0005 + 7e-5


def assert_raised_by_geoid(old, new, crs="EPSG:32632", unit=1.0):
    shifts = smooth_geoid(*degrees(crs, np.array(old.x), np.array(old.y))) / unit
    assert_close(np.array(new.z), np.array(old.z) + shifts, ROUNDING)


def geo_keys(*pairs):
    rows = [x for key, value in pairs for x in (key, 0, 1, value)]
    data = struct.pack(f"<{4 + len(rows)}H", 1, 1, 0, len(pairs), *rows)
    return laspy.VLR("LASF_Projection", 34735, "", data)


@pytest.mark.parametrize(
    ("version", "point_format", "ending", "written"),
    [
        ("1.1", 0, ".las", ".laz"),
        ("1.2", 3, ".laz", ".las"),
        ("1.4", 1, ".las", ".las"),
        ("1.4", 8, ".laz", ".laz"),
    ],
)
def test_only_z_changes(convert, tmp_path, monkeypatch, version, point_format, ending, written):
    monkeypatch.setattr("sphpipe.heights.point_cloud._POINTS", 7000)
    extra = (
        laspy.ExtraBytesParams("width", "u2", scales=[0.1], offsets=[5]),
        laspy.ExtraBytesParams("normal", "3i2"),
    )
    points = cloud(version, point_format, count=15_000, extra=extra)
    points.header.system_identifier, points.header.file_source_id = "scanner 7", 12
    source = saved(points, tmp_path / f"survey{ending}")
    there = convert(source, ending=written).path
    old, new = laspy.read(source), laspy.read(there)
    assert_raised_by_geoid(old, new)
    assert_same_but_for_z(old, new)
    assert new.header.are_points_compressed == (written == ".laz")
    assert_close(new.header.mins, new.xyz.min(0), 1e-9)
    assert_close(new.header.maxs, new.xyz.max(0), 1e-9)
    for name in ("version", "system_identifier", "file_source_id", "creation_date", "uuid"):
        assert getattr(new.header, name) == getattr(old.header, name)
    assert "are ellipsoidal already" in convert(there, fails=True).err
    back = convert(there, to="orthometric").path
    assert np.array_equal(laspy.read(back).Z, old.Z)
    assert "already, above EGM96 geoid" in convert(back, to="orthometric", fails=True).err


@pytest.mark.parametrize("ending", [".las", ".laz"])
def test_records_are_kept_byte_for_byte(convert, tmp_path, ending):
    points = cloud(crs=None, extra=[laspy.ExtraBytesParams("width", "u2")])
    classes = struct.pack("<B15s", 2, b"bare-earth (1)")
    points.vlrs.extend(
        [laspy.VLR("LASF_Spec", 0, "", classes), laspy.VLR("own", 7, "Hoehe", b"\1\2")]
    )
    wkt = pyproj.CRS(32632).to_wkt("WKT1_GDAL").encode()
    points.evlrs = VLRList(
        [
            laspy.VLR("LASF_Projection", 2112, "", wkt),
            laspy.VLR("own", 8, "log", bytes(range(256)) * 300),
        ]
    )
    points.header.system_identifier = "Geraet"
    source = saved(points, tmp_path / f"survey{ending}")
    texts = {b"Hoehe": "Höhe".encode(), b"Geraet": "Gerät".encode()}
    content = source.read_bytes()
    for plain, text in texts.items():
        content = content.replace(plain, text)
    source.write_bytes(content)
    path = convert(source).path
    widths = content[content.index(b"width") - 4 :][:192]
    for kept in (classes, widths, *texts.values()):
        assert kept in path.read_bytes()
    new = laspy.read(path)
    assert_raised_by_geoid(points, new)
    assert [each.record_id for each in new.evlrs] == [2112, 8]
    assert "Ellipsoidal height" in new.evlrs[0].string
    assert new.evlrs[1].record_data == bytes(range(256)) * 300


@pytest.mark.parametrize(("version", "point_format"), [("1.3", 4), ("1.4", 9)])
def test_the_header_still_points_at_the_waveforms(convert, tmp_path, version, point_format):
    points, samples = cloud(version, point_format), np.random.default_rng(0).bytes(4000)
    source = saved(points, tmp_path / "survey.las")
    record = struct.pack("<H16sHQ32s", 0, b"LASF_Spec", 65535, len(samples), b"") + samples
    content = bytearray(source.read_bytes())
    struct.pack_into("<Q", content, 227, len(content))
    if version == "1.4":
        struct.pack_into("<QI", content, 235, len(content), 1)
    source.write_bytes(content + record)
    path = convert(source).path
    written = path.read_bytes()
    assert written[struct.unpack_from("<Q", written, 227)[0] :] == record
    assert_same_but_for_z(points, laspy.read(path))


def test_a_file_of_waveforms_goes_with_the_points(convert, tmp_path):
    points = cloud("1.4", 9)
    points.header.global_encoding.waveform_data_packets_external = True
    (tmp_path / "survey.wdp").write_bytes(b"samples")
    path = convert(saved(points, tmp_path / "survey.las")).path
    assert path.with_suffix(".wdp").read_bytes() == b"samples"


@pytest.mark.parametrize(
    ("keys", "flags", "unit", "note"),
    [
        ([(3072, 2994)], [], FOOT, "taken to be in that of x and y: foot"),
        ([(3072, 2286)], [], US_FOOT, "taken to be in that of x and y: US survey foot"),
        ([(3072, 2286)], ["--height-unit", "m"], 1, ""),
        ([(3072, 2286), (4099, 9001)], [], 1, ""),
        ([(3072, 2286), (4096, 5703), (4099, 9003)], [], US_FOOT, "above North American Vertical"),
        ([(3072, 2286), (4096, 5103), (4099, 9002)], [], FOOT, "above North American Vertical"),
    ],
)
def test_geotiff_keys_give_the_unit(convert, tmp_path, keys, flags, unit, note):
    points = cloud("1.2", 1, None, at=(636e3, 850e3))
    points.vlrs.append(geo_keys((1024, 1), *keys))
    result = convert(saved(points, tmp_path / "survey.las"), *flags)
    assert note in result.err
    assert ("taken to be in" in result.err) == note.startswith("taken")
    assert_raised_by_geoid(points, laspy.read(result.path), keys[0][1], unit)
    assert np.array_equal(laspy.read(convert(result.path, to="orthometric").path).Z, points.Z)


def test_a_metric_code_with_a_unit_of_feet_means_feet(convert, tmp_path):
    points = cloud("1.2", 1, None, at=(636e3, 850e3))
    points.vlrs.append(geo_keys((1024, 1), (3072, 2993), (3076, 9002)))
    path = convert(saved(points, tmp_path / "survey.las")).path
    assert_raised_by_geoid(points, laspy.read(path), 2994, FOOT)


@pytest.mark.parametrize("local", [False, True])
def test_stated_heights_count_when_the_user_places_the_points(convert, tmp_path, local):
    wkt, points = pyproj.CRS(6360).to_wkt("WKT1_GDAL"), cloud(crs=None)
    if local:
        wkt = f'COMPD_CS["site",LOCAL_CS["site",LOCAL_DATUM["peg",0],UNIT["metre",1]],{wkt}]'
    points.vlrs.append(laspy.VLR("LASF_Projection", 2112, "", wkt.encode()))
    source, flags = saved(points, tmp_path / "survey.las"), ("--crs", "EPSG:32632")
    assert "states no reference system" in convert(source, fails=True).err
    assert "orthometric already" in convert(source, *flags, to="orthometric", fails=True).err
    assert_raised_by_geoid(points, laspy.read(convert(source, *flags).path), unit=US_FOOT)


@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_a_given_system_is_recorded(convert, tmp_path, version):
    source = saved(cloud(version, 1, None), tmp_path / "survey.las")
    path = convert(source, "--crs", "EPSG:32632", to="orthometric").path
    assert laspy.read(path).header.parse_crs().to_2d().to_epsg() == 32632


def test_points_outside_the_geoid(convert, tmp_path, regional):
    # The meridian of 9° E, where the geoid ends, has x = 500 km.
    points = cloud(count=20_000, at=(499_500, 5360e3))
    points.X = points.X // 1000 * 1000 + 500
    source = saved(points, tmp_path / "survey.laz")
    shifts = proj_geoid(regional, *degrees(32632, np.array(points.x), np.array(points.y)))
    outside = np.array(points.x) > 500e3
    found = f"no value at {outside.sum():,} of 20,000 points, such as x 500"
    assert found in convert(source, geoid=regional, fails=True).err
    for mode in ("nan", "keep"):
        flags = "--outside", mode, "--overwrite", "--method", "linear"
        result = convert(source, *flags, geoid=regional)
        new = laspy.read(result.path)
        assert found in result.err
        assert_close(np.array(new.z), np.array(points.z) + np.where(outside, 0, shifts), ROUNDING)
        assert np.array_equal(new.withheld, outside & (mode == "nan"))


def test_a_height_beyond_the_range_of_z_is_refused(convert, tmp_path):
    points = cloud()
    points.Z[3] = 2**31 - 5
    assert "Rescale the file" in convert(saved(points, tmp_path / "high.las"), fails=True).err


@pytest.mark.parametrize(("ending", "lost"), [(".las", 300), (".las", 7), (".laz", 3000)])
def test_a_file_that_is_cut_short_leaves_no_output(convert, tmp_path, ending, lost):
    source = saved(cloud(), tmp_path / f"survey{ending}")
    source.write_bytes(source.read_bytes()[:-lost])
    assert "fetch it again" in convert(source, fails=True).err


@pytest.mark.parametrize("count", [0, 1])
def test_the_smallest_files(convert, tmp_path, count):
    points = cloud(count=count)
    new = laspy.read(convert(saved(points, tmp_path / "few.laz")).path)
    assert len(new) == count
    assert_raised_by_geoid(points, new)
