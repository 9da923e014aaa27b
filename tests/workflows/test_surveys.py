import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import sphpipe
from tests.field.timed import field_by_differences


def check_picture(path):
    pixels = imread(path)[..., :3]
    assert (np.ptp(pixels, axis=-1) > 0.2).mean() > 0.002, "nothing is drawn in colour"


def test_the_airborne_survey_says_what_is_generated_and_reads_its_own_output(
    load, tmp_path, capsys
):
    main = load("airborne_gravity").main
    main(["--degree=24", "--samples=30", f"--output={tmp_path / 'a'}"])
    assert "Generated, not real data: the model and survey" in capsys.readouterr().out
    check_picture(tmp_path / "a/survey.png")
    survey = pd.read_csv(tmp_path / "a/survey.csv")
    pyshtools, boule = pytest.importorskip("pyshtools"), pytest.importorskip("boule")
    model, wgs84 = load("generated").gravity_model(24), boule.WGS84
    for row in survey.iloc[::97].itertuples():
        phi, e2 = np.radians(row.lat), wgs84.first_eccentricity**2
        prime = wgs84.semimajor_axis / np.sqrt(1 - e2 * np.sin(phi) ** 2)
        p, z = (prime + row.height) * np.cos(phi), (prime * (1 - e2) + row.height) * np.sin(phi)
        gravity = pyshtools.gravmag.MakeGravGridPoint(
            np.array([model.c, model.s]),
            *(model.gm, model.radius, np.hypot(p, z), np.degrees(np.arctan2(z, p)), row.lon),
            omega=wgs84.angular_velocity,
        )
        normal = wgs84.normal_gravity((row.lon, row.lat, row.height))
        assert row.model == pytest.approx(1e5 * np.linalg.norm(gravity) - normal, abs=1e-3)

    survey.drop(columns=["model", "residual"]).to_csv(tmp_path / "flights.csv", index=False)
    main(["--degree=24", f"--survey={tmp_path / 'flights.csv'}", f"--output={tmp_path / 'b'}"])
    assert "Generated, not real data: the model." in capsys.readouterr().out
    again = pd.read_csv(tmp_path / "b/survey.csv")
    np.testing.assert_allclose(again.residual, survey.residual, rtol=0, atol=1e-3)


def test_the_satellite_track_follows_the_model_in_time(load, tmp_path, capsys):
    main, generated = load("satellite_magnetic").main, load("generated")
    main(["--samples=300", f"--output={tmp_path / 'a'}"])
    assert "Generated, not real data: the model and track" in capsys.readouterr().out
    check_picture(tmp_path / "a/track.png")

    generated.write_magnetic_model(tmp_path / "m.shc")
    generated.orbit("2023-05-06", 20).to_csv(tmp_path / "t.csv", index=False)
    main([f"--model={tmp_path}/m.shc", f"--track={tmp_path}/t.csv", f"--output={tmp_path}/b"])
    assert "Generated" not in capsys.readouterr().out
    track, model = pd.read_csv(tmp_path / "b/track.csv"), sphpipe.read_model(tmp_path / "m.shc")
    both = np.array([[each.c, each.s] for each in map(model.at, track.time)])
    truth = field_by_differences(both, *track[["lat", "lon", "height"]].to_numpy().T)
    np.testing.assert_allclose(track[["B_east", "B_north", "B_up"]].T, truth, rtol=0, atol=1e-5)
    with pytest.raises(SystemExit):
        main([f"--output={tmp_path}/b"])
