"""Names of models and grids, and their files on this machine."""

import gzip
import os
import re
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from sphpipe import SphpipeError, build, read_model
from sphpipe.formats.catalogue.entries import by_key, entries, key_of
from sphpipe.formats.catalogue.inventory import _installed_folders
from sphpipe.formats.catalogue.resolve import resolve
from tests.formats.catalogue.conftest import VARIABLES
from tests.formats.catalogue.samples import EGM, IGRF, WMM, gtx, put
from tests.formats.grids.samples import geotiff
from tests.formats.models import timed_samples
from tests.formats.models.samples import icgem, plain
from tests.formats.models.test_geographiclib import geoid


@pytest.fixture
def egm(folder, alter):
    alter("egm2008", degree=4)
    put(folder, EGM)
    return folder / "egm2008.egm"


def test_each_name_has_one_entry_and_each_file_a_checksum():
    assert len(entries()) == 9 + 156
    for entry in entries():
        assert all(by_key()[key_of(name)] is entry for name in (entry.name, *entry.aliases))
        assert all(resolve(name).entry is entry for name in (entry.name, *entry.aliases))
        assert all(re.fullmatch("[0-9a-f]{64}", x) for _, x in entry.download.checksums)
        assert entry.citation


@pytest.mark.parametrize("name", ["eigen-6c4", "xgm2019e", "grgm900c", "gmm-3"])
def test_addresses_and_checksums_are_those_of_pyshtools(name):
    from importlib.util import find_spec

    lists = Path(find_spec("pyshtools").origin).parent.glob("datasets/*/__init__.py")
    download = by_key()[key_of(name)].download
    # ICGEM has moved since that list was made.
    url = download.url.replace("https://icgem.gfz.de", "http://icgem.gfz-potsdam.de")
    pair = rf'{re.escape(url)}".*\s*known_hash="sha256:{download.checksums[0][1]}"'
    assert any(re.search(pair, path.read_text("utf-8")) for path in lists)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("EGM2008", "egm2008"),
        ("EIGEN_6C4", "eigen-6c4"),
        ("IGRF", "igrf14"),
        ("IGRF-14", "igrf14"),
        ("wmm", "wmm2025"),
        ("WMMHR", "wmmhr2025"),
        ("gmm3", "gmm-3"),
        ("egm96_15.gtx", "us_nga_egm96_15.tif"),
        ("de_bkg_gcg2016", "de_bkg_gcg2016.tif"),
    ],
)
def test_spellings_of_a_name(text, name):
    assert resolve(text).entry.name == name


@pytest.mark.parametrize("source", [Path("egm96"), "./egm96", "s3://egm96", "", "x" * 999, None])
def test_a_path_or_url_is_never_a_name(source):
    assert resolve(source) is None


def test_a_name_brings_its_conventions(egm):
    model = read_model("EGM2008")
    assert (model.name, model.body, model.tide_system) == ("egm2008", "earth", "tide_free")
    np.testing.assert_array_equal(geoid("egm2008"), geoid(egm))
    with pytest.raises(SphpipeError, match="egm2008 has tide_system 'tide_free', which contra"):
        read_model("egm2008", tide_system="zero_tide")
    converted = geoid("egm2008", tide_system="zero_tide")
    stated = read_model(egm, tide_system="tide_free")
    np.testing.assert_array_equal(converted, geoid(stated, tide_system="zero_tide"))


def test_a_name_serves_as_a_mean_field(egm):
    options = {"quantity": "water_height", "love_numbers": np.zeros(5)}
    stated = read_model(egm, tide_system="tide_free")
    assert build(stated, mean="egm2008", **options).evaluate(lat=10, lon=20) == 0


def test_the_commands_build_and_verify_by_name(egm, run):
    assert run("build", "egm2008", "geoid.zarr", "--quantity", "geoid").code == 0
    assert re.search(r"source +egm2008\n", run("info", "geoid.zarr").out)
    for source in ("egm2008", egm):
        assert "The source matches" in run("verify", "geoid.zarr", "--source", source).out


def test_a_file_of_that_name_wins_and_a_plain_folder_does_not(egm):
    Path("egm2008").mkdir()
    assert read_model("egm2008").degree == 4
    Path("egm2008/zarr.json").touch()
    assert resolve("egm2008") is None
    Path("egm96").write_text(plain(2))
    assert read_model("egm96").degree == build("egm96").degree == 2


@pytest.mark.parametrize("file", ["egm96_15.gtx", "us_nga_egm96_15.tif"])
def test_a_grid_is_found_under_either_of_projs_names(folder, run, file):
    put(folder, {file: gtx(7) if file.endswith("gtx") else geotiff(np.full((5, 8), 7.0))})
    for name in ("egm96_15.gtx", "us_nga_egm96_15.tif"):
        field = build(name)
        assert (field.name, field.evaluate(lat=1, lon=2)) == ("geoid", pytest.approx(7))
    assert run("build", "egm96_15.gtx", "geoid.zarr").code == 0
    assert "The source matches" in run("verify", "geoid.zarr", "--source", "egm96_15.gtx").out


def test_read_model_refuses_a_grids_name_before_it_looks_for_the_file():
    with pytest.raises(SphpipeError, match=r"is a grid.*build\(\)"):
        read_model("us_nga_egm08_25.tif")


@pytest.mark.parametrize("variable", [*VARIABLES, "PROJ_USER_WRITABLE_DIRECTORY"])
def test_the_users_folders_come_before_the_libraries_and_those_before_downloads(
    variable, folder, tmp_path, own_cache, monkeypatch
):
    below = "magnetic" if variable == "GEOGRAPHICLIB_DATA" else ""
    monkeypatch.setenv(variable, str(tmp_path / "library"))
    monkeypatch.setenv("SPHPIPE_DATA", os.pathsep.join(map(str, [folder, "", tmp_path / "next"])))
    for place in (own_cache / "models", tmp_path / "library" / below, tmp_path / "next", folder):
        put(place, {"IGRF14.shc": b""})
        assert resolve("igrf").locate().path == place / "IGRF14.shc"


def test_installed_folders_include_pyprojs_and_condas(monkeypatch, tmp_path):
    from pyproj.datadir import get_data_dir

    monkeypatch.setenv("CONDA_PREFIX", str(tmp_path))
    expected = [get_data_dir(), tmp_path / "share/proj", Path(sys.prefix, "share/proj")]
    expected += ["/usr/share/proj", "/usr/local/share/GeographicLib/gravity"]
    assert set(map(Path, expected)) <= set(_installed_folders())


@pytest.mark.parametrize("packing", ["folder", "gzip", "zip"])
def test_a_pair_is_found_as_geographiclib_distributes_it(folder, alter, packing):
    alter("egm2008", degree=4)
    if packing == "folder":
        put(folder / "gravity", EGM)
    elif packing == "gzip":
        put(folder, {f"{name}.gz": gzip.compress(content) for name, content in EGM.items()})
    else:
        with zipfile.ZipFile(folder / "egm2008.zip", "w") as archive:
            for name, content in EGM.items():
                archive.writestr(f"gravity/{name}", content)
    assert read_model("egm2008")._geoid.offset == -0.41


def test_icgems_file_is_not_ngas_model(folder):
    put(folder, {"EGM2008.gfc": icgem().encode()})
    with zipfile.ZipFile(folder / "EGM2008.zip", "w") as archive:
        archive.writestr("EGM2008.gfc", icgem())
    with pytest.raises(SphpipeError, match=r"not on this machine.*EGM2008\.zip was passed over"):
        read_model("egm2008")


def test_a_generic_file_name_counts_only_for_its_own_generation(folder, alter):
    alter("wmm", degree=2)
    put(folder, {"WMM.COF": timed_samples.WMM.encode()})
    with pytest.raises(SphpipeError, match=r"WMM\.COF was passed over.*does not hold wmm2025"):
        read_model("wmm")
    put(folder / "magnetic", {"WMM.COF": WMM})
    model = read_model("wmm")
    assert (str(model.time_span[0])[:4], model.units) == ("2025", "nT")


def test_a_file_that_contradicts_its_name_is_refused(folder, alter):
    put(folder, {"igrf14coeffs.txt": IGRF, "EIGEN-6C4.gfc": icgem().encode()})
    with pytest.raises(SphpipeError, match=r"coeffs\.txt has degree 1, so it is not igrf14"):
        build("igrf")
    alter("eigen-6c4", degree=4)
    with pytest.raises(SphpipeError, match="has tide_system 'zero_tide', so it is not eigen-6c4"):
        read_model("eigen-6c4")


def test_offline_the_error_says_which_file_to_put_where(own_cache):
    with pytest.raises(FileNotFoundError) as caught:
        build("us_nga_egm08_25.tif")
    assert "SPHPIPE_OFFLINE" in str(caught.value)
    cure = "get https://cdn.proj.org/us_nga_egm08_25.tif and put us_nga_egm08_25.tif in "
    assert f"{cure}{own_cache / 'models'}, or in a folder on SPHPIPE_DATA" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "name"),
    [("egm208", "egm2008"), ("EGM2008.gfc", "egm2008"), ("egm96_15", "us_nga_egm96_15.tif")],
)
@pytest.mark.parametrize("function", [read_model, build])
def test_a_missing_file_close_to_a_name_gets_a_suggestion(function, text, name):
    with pytest.raises(FileNotFoundError, match=f"no such file.*did you mean the name '{name}'"):
        function(text)


def test_any_other_missing_file_gets_none():
    with pytest.raises(FileNotFoundError, match=r"Check the path\.$"):
        read_model("relief.txt")


def test_the_command_lists_all_and_says_which_are_here(egm, run):
    rows = [re.split(" {2,}", line) for line in run("models").out.splitlines()]
    assert rows[0] == ["name", "kind", "degree", "size", "here", "citation"]
    assert rows[2][:5] == ["egm2008", "gravity", "2190", "75.8 MB", "yes"]
    assert rows[2][5].startswith("Pavlis")
    assert [row[4] for row in rows if len(row) == 6].count("no") == len(entries()) - 1


def test_the_command_filters_and_gives_details(egm, run):
    assert [line.split()[0] for line in run("models", "mars").out.splitlines()] == ["name", "gmm-3"]
    assert "nl_nsgi_nlgeo2018.tif" in run("models", "netherlands").out
    assert re.search(f"here +{re.escape(str(egm))}\n", run("models", "EGM2008").out)
    assert run("models", "venus").code == 1


def test_real_files_are_found_by_name(data, monkeypatch):
    monkeypatch.setenv("SPHPIPE_DATA", os.pathsep.join([str(data), str(data / "geoid")]))
    models = [read_model(name) for name in ("igrf", "wmmhr", "gmm-3")]
    assert [(x.degree, x.body) for x in models] == [(13, "earth"), (133, "earth"), (120, "mars")]
    assert resolve("de_bkg_gcg2016.tif").locate().path == data / "geoid/de_bkg_gcg2016.tif"
    table = data / "geoid/nga_egm96_points.csv"
    lat, lon, published = np.loadtxt(table, delimiter=",", skiprows=1).T
    assert abs(build("egm96", quantity="geoid").evaluate(lat=lat, lon=lon) - published).max() < 4e-3
