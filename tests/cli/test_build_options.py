import inspect
import re

import pytest

import sphpipe
from sphpipe.cli.build_command import build
from sphpipe.cli.source_options import read_love_numbers
from sphpipe.files.locate import locate

# A dipole whose strength falls linearly.
SHC = "1 1 2 2 1\n2000.0 2010.0\n1 0 -30000 -29000\n1 1 0 0\n1 -1 0 0\n"
PLAIN = "0 0 1 0\n1 0 0 0\n1 1 0 0\n2 0 -1e-3 0\n2 1 2e-6 0\n2 2 3e-6 1e-6\n"
CONSTANTS = "--gm 3.986004415e14 --radius 6378136.3"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dipole.shc").write_text(SHC)
    (tmp_path / "plain.txt").write_text(PLAIN)
    (tmp_path / "mean.txt").write_text(PLAIN.replace("3e-6", "2e-6"))


@pytest.fixture
def done(run):
    def done(line):
        result = run(*line.split())
        assert result.code == 0, result.out + result.err
        return result.out

    return done


def rows(text):
    return dict(re.split(r"  +", line, maxsplit=1) for line in text.splitlines())


def test_the_command_has_every_option_of_the_function():
    own, wanted = (set(inspect.signature(each).parameters) for each in (build, sphpipe.build))
    assert wanted - own == {"source", "storage_options"}


def test_one_epoch_of_a_model_is_built_described_and_verified(done):
    done("build dipole.shc a --time 2002.3456789 --heights -500,1000 --ellipsoid sphere")
    up = sphpipe.open_field("a").evaluate(lat=90, lon=0, height=0)[2]
    assert up == pytest.approx(2 * (-30000 + 234.56789), abs=0.2)
    shown = rows(done("info a"))
    assert shown["heights"] == "-500 m to 1000 m above the ellipsoid"
    assert (shown["components"], shown["model radius"]) == ("east, north, up", "6371200 m")
    assert shown["epoch"].startswith("2002-05-07")
    assert "The source matches" in done("verify a --source dipole.shc")


def test_a_model_that_varies_is_described_and_verified(done):
    done("build dipole.shc a")
    assert rows(done("info a"))["time basis"].startswith("straight lines")
    assert "The source matches" in done("verify a --source dipole.shc")


def test_what_a_plain_file_cannot_state_is_taken_and_recorded(done):
    stated = "--kind gravity --normalization unnorm --csphase"
    done(f"build plain.txt a --quantity potential --ellipsoid sphere {stated} {CONSTANTS}")
    terms = 1 - 1e-3 * 0.25 - 2e-6 * 1.5 + 3e-6 * 1.5
    value = sphpipe.open_field("a").evaluate(lat=45, lon=0)
    assert value == pytest.approx(3.986004415e14 / 6378136.3 * terms, rel=1e-12)
    shown = rows(done("info a"))
    assert (shown["model gm"], shown["model csphase"]) == ("398600441500000 m³/s²", "yes")
    assert "The source matches" in done("verify a --source plain.txt")


def test_a_geoid_without_a_correction_says_so(done):
    with pytest.warns(sphpipe.SphpipeWarning):
        sphpipe.build("plain.txt", "a", quantity="geoid", gm=3.986e14, radius=6378e3)
    assert "by metres in mountains" in rows(done("info a"))["correction"]
    assert "The source matches" in done("verify a --source plain.txt")


def test_water_height_takes_a_mean_and_love_numbers(done, tmp_path):
    (tmp_path / "love.csv").write_text("\ufeffn,k\r\n0,0\r\n1,0\r\n2,-5D-1 # halves\r\n")
    (tmp_path / "rigid.txt").write_text("0\n0\n0\n")
    for name in ("love.csv", "rigid.txt"):
        options = f"--quantity water_height --mean mean.txt --love-numbers {name} {CONSTANTS}"
        done(f"build plain.txt {name[0]} {options}")
    soft, rigid = (sphpipe.open_field(name).evaluate(lat=0, lon=0) for name in "lr")
    assert soft / rigid == pytest.approx(2)
    assert "The source matches" in done("verify l --source plain.txt --mean mean.txt")


@pytest.mark.parametrize("text", ["", "1 0.1\n2 0.2\n", "0 0 0 0\n", "0 0\n0.1\n", "0\n?\n"])
def test_an_ambiguous_table_of_love_numbers_is_refused(tmp_path, text):
    (tmp_path / "k").write_text(text)
    with pytest.raises(sphpipe.SphpipeError, match="one line for each degree"):
        read_love_numbers(locate("k"))


def test_monthly_models_are_built_and_verified_as_a_shell_lists_them(done, data):
    months = sorted(map(str, data.glob("**/GSM*")))[:3]
    done(f"build {' '.join(months)} a --quantity water_height --degree 20")
    assert "The source matches" in done(f"verify a --source {' '.join(months[::-1])}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plain.txt a --time 2020", "does not depend on time"),
        ("dipole.shc a --time 2020", "is valid from"),
        ("dipole.shc dipole.shc a --time 2005", "one model"),
        ("dipole.shc a --heights 100", "not a range"),
        ("dipole.shc a --normalization 4pi", "contradicts"),
        ("plain.txt mean.txt a", "no single epoch"),
    ],
)
def test_options_that_do_not_fit_are_refused(run, tmp_path, arguments, message):
    result = run("build", *arguments.split())
    assert result.code == 1
    assert message in result.err
    assert not (tmp_path / "a").exists()
