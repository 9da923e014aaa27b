"""GeographicLib's pairs of files, and the geoid that an .egm defines."""

import gzip
import pickle
import struct
import zipfile

import boule
import numpy as np
import pytest

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning, read_model
from tests.oracle import direct_sum
from tests.servers import http_server
from tests.solid_oracle import earth_like

EGM = """EGMF-1
# A generated model
Name            sample
ModelRadius     6378136.3
ModelMass       3986004.415e8
AngularVelocity 7292115e-11
ReferenceRadius 6378137
ReferenceMass   3986004.418e8
Flattening      1/298.257223563  # WGS84
HeightOffset    -0.41
CorrectionMultiplier 0.01
ID              SAMPLE-A
"""
WMM = """WMMF-2
Name sample
Radius 6371000
NumModels 2
NumConstants 1
Epoch 2000
DeltaEpoch 2
MinTime 2000
MaxTime 2020
ID SAMPLE-A
"""
POINTS = {"lat": np.array([90, 47.3, 0, -61.0]), "lon": np.array([0, 11, 200, -70.0])}
POTENTIAL, CORRECTION = np.array(earth_like(4, 0)), np.tril(np.arange(18.0).reshape(2, 3, 3))
POTENTIAL[1, :, 0] = CORRECTION[1, :, 0] = POTENTIAL[0, 0, 0] = 0


def packed(c, s, order=None):
    degree = len(c) - 1
    order = degree if order is None else order
    numbers = [c[n][m] for m in range(order + 1) for n in range(m, degree + 1)]
    numbers += [s[n][m] for m in range(1, order + 1) for n in range(m, degree + 1)]
    return struct.pack(f"<2i{len(numbers)}d", degree, order, *numbers)


COF = b"SAMPLE-A" + packed(*POTENTIAL) + packed(*CORRECTION)


@pytest.fixture
def pair(tmp_path):
    def pair(text=EGM, binary=COF, name="sample.egm"):
        (tmp_path / name).write_text(text)
        (tmp_path / f"{name}.cof").write_bytes(binary)
        return tmp_path / name

    return pair


def geoid(source, quantity="geoid", **options):
    return sphpipe.build(source, quantity=quantity, eps=1e-9, **options).evaluate(**POINTS)


def test_either_file_gives_the_model_wherever_the_pair_lies(pair, tmp_path):
    path, packs = pair(), tmp_path / "packs"
    packs.mkdir()
    with zipfile.ZipFile(packs / "both.zip", "w") as archive:
        for name in ("sample.egm", "sample.egm.cof"):
            archive.write(tmp_path / name, f"gravity/{name}")
            (packs / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    with http_server(tmp_path) as url:
        sources = [path, f"{path}.cof", f"{url}/sample.egm", f"{url}/sample.egm.cof"]
        models = [read_model(source) for source in (*sources, *packs.iterdir())]
    expected = POTENTIAL.copy()
    expected[0, 0, 0] = 1
    for model in models:
        np.testing.assert_array_equal([model.c, model.s], expected)
        assert (model.name, model.gm, model.radius) == ("sample", 3.986004415e14, 6378136.3)


def test_the_geoid_has_the_files_correction_and_offset_unless_others_are_given(pair):
    path = pair()
    geocentric = np.degrees(
        np.arctan((1 - boule.WGS84.flattening) ** 2 * np.tan(np.radians(POINTS["lat"])))
    )
    own = 0.01 * direct_sum(*CORRECTION, geocentric, POINTS["lon"])
    whole, massless = (geoid(path, "height_anomaly", min_degree=k) for k in (0, 1))
    assert abs(whole - massless).min() > 4e-3
    other = sphpipe.Model.from_arrays([[0.25]], [[0.0]])
    for source, options, expected in (
        (path, {}, massless + own - 0.41),
        (
            pickle.loads(pickle.dumps(read_model(path, tide_system="tide_free"))),
            {},
            massless + own - 0.41,
        ),
        (path, {"offset": 0.0}, whole + own),
        (path, {"correction": other}, massless + 0.25 - 0.41),
    ):
        np.testing.assert_allclose(geoid(source, **options), expected, rtol=0, atol=2e-7)


def test_the_command_builds_and_verifies_that_geoid(pair, run, tmp_path):
    path, store = pair(), tmp_path / "geoid.zarr"
    assert run("build", f"{path}.cof", store, "--quantity", "geoid", "--eps", 1e-9).code == 0
    np.testing.assert_array_equal(sphpipe.open_field(store).evaluate(**POINTS), geoid(path))
    assert "The source matches" in run("verify", store, "--source", path, "--points", 5).out
    pair(EGM.replace("0.01", "0.02"))
    assert run("verify", store, "--source", path, "--points", 5).code == 1


def test_a_file_without_a_correction_warns(pair):
    path = pair(binary=b"SAMPLE-A" + packed(*POTENTIAL) + struct.pack("<2i", -1, -1))
    with pytest.warns(SphpipeWarning, match="Without a correction"):
        geoid(path)


def test_the_files_ellipsoid_is_the_default(pair):
    grs80 = EGM.replace("Flattening      1/298.257223563", "DynamicalFormFactor 108263e-8")
    path = pair(grs80.replace("3986004.418e8", "3986005e8"))
    own, named = (geoid(path, "height_anomaly", ellipsoid=x) for x in (None, "GRS80"))
    np.testing.assert_array_equal(own, named)
    path = pair(EGM.replace("6378137", "6378135"))
    shape = boule.Ellipsoid(
        name="other",
        semimajor_axis=6378135,
        flattening=1 / 298.257223563,
        geocentric_grav_const=3.986004418e14,
        angular_velocity=7.292115e-5,
    )
    np.testing.assert_array_equal(geoid(path), geoid(path, ellipsoid=shape))
    with pytest.raises(SphpipeError, match=r"holds only for .* give the offset for yours"):
        geoid(path, ellipsoid="WGS84")
    on_wgs84 = geoid(path, ellipsoid="WGS84", offset=-0.41)
    np.testing.assert_array_equal(on_wgs84, geoid(pair(), offset=-0.41))


def test_normalisation_and_a_low_order_are_kept(pair):
    binary = b"SAMPLE-A" + packed(*POTENTIAL, order=1) + packed(*CORRECTION)
    model = read_model(pair(EGM + "Normalization schmidt\n", binary))
    assert model.normalization == model._geoid.correction.normalization == "schmidt"
    np.testing.assert_array_equal(model.s, POTENTIAL[1] * (np.arange(5) <= 1))


def test_egm96_gives_nga_check_points(data):
    lat, lon, published = np.loadtxt(
        data / "geoid/nga_egm96_points.csv", delimiter=",", skiprows=1
    ).T
    field = sphpipe.build(data / "gravity/egm96.egm", quantity="geoid")
    assert abs(field.evaluate(lat=lat, lon=lon) - published).max() < 4e-3


def test_a_magnetic_model_is_its_epochs_then_its_rates_plus_its_constant_part(pair):
    def zonal(*values):
        return packed([[0.0]] + [[x] for x in values], [], order=0)

    sets = zonal(-300), zonal(-290, 8), zonal(2), zonal(1, 0, 7)
    path = pair(WMM, b"SAMPLE-A" + b"".join(sets), "sample.wmm")
    model = read_model(path)
    assert (model.kind, model.normalization, model.radius) == ("magnetic", "schmidt", 6371000)
    assert model.time_span == (np.datetime64("2000"), np.datetime64("2020"))
    assert model.at(2001.0).c[:, 0].tolist() == [0, -294, 4, 7]
    assert model.at(2012.0).c[:, 0].tolist() == [0, -269, 8, 7]
    path.write_text(WMM.replace("MinTime 2000\nMaxTime 2020", "MinTime 2003"))
    assert read_model(path).time_span == (np.datetime64("2003"), np.datetime64("2007"))
    assert read_model(path).at(2003.0).c[1, 0] == -287


@pytest.mark.parametrize(
    ("text", "binary", "message"),
    [
        (EGM.replace("SAMPLE-A", "SAMPLE-B"), COF, "of different models"),
        (EGM.replace("EGMF-1", "EGMF-2"), COF, "line 1: expected EGMF-1"),
        (EGM.replace("ModelMass", "Mass"), COF, "has no ModelMass"),
        (EGM.replace("6378136.3", "6378136,3"), COF, "line 4: ModelRadius is"),
        (EGM.replace("1/298", "298"), COF, "line 9: Flattening is"),
        (EGM + "ByteOrder big\n", COF, "line 13: ByteOrder is 'big'"),
        (EGM + "HeightOffset 0\n", COF, "another value on line 10"),
        (EGM + "DynamicalFormFactor 1e-3\n", COF, "beside Flattening"),
        (EGM, COF[:-8], "set 2 of 2: the file was cut short"),
        (EGM, COF + bytes(8), "8 bytes after"),
        (EGM, COF[:8] + struct.pack(">2i", 4, 4) + COF[16:], "not little-endian"),
        (EGM, COF[:8] + struct.pack("<2i", 21600, 21600), "cut short"),
        (EGM, COF[:16] + struct.pack("<d", 1) + COF[24:], "degree 0"),
        (EGM, COF[:-8] + struct.pack("<d", np.nan), "not finite"),
        (WMM.replace("NumModels 2", "NumModels 1e9"), COF, "cut short"),
        (WMM + "Type quadratic\n", COF, "must be linear"),
    ],
    ids=range(16),
)
def test_faults_are_refused(pair, text, binary, message):
    with pytest.raises(SphpipeError, match=message):
        read_model(pair(text, binary))


@pytest.mark.parametrize(
    "names", [("sample.egm", "sample.egm.cof"), ("sample.egm.cof", "sample.egm")]
)
def test_a_missing_file_of_the_pair_is_named(pair, tmp_path, names):
    pair()
    (tmp_path / names[1]).unlink()
    with pytest.raises(SphpipeError, match=f"and {names[1]} is not beside it"):
        sphpipe.build(tmp_path / names[0], quantity="geoid")
