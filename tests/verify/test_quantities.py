from dataclasses import replace

import boule
import numpy as np
import pytest

import sphpipe
from sphpipe.files.locate import locate
from sphpipe.models.quantities import QUANTITIES
from sphpipe.store.root import open_store
from sphpipe.store.tile_writer import TileWriter
from sphpipe.verify.report import verify_store
from tests.oracle import random_coefficients
from tests.store.layered_sources import GM, MONTHS, earth

CORRECTION = sphpipe.Model.from_arrays(*random_coefficients(25, 3, 1))
OWN = boule.Ellipsoid(
    name="own",
    semimajor_axis=6378e3,
    flattening=1 / 250,
    geocentric_grav_const=GM,
    angular_velocity=7e-5,
)
HIGH = {"heights": (-1000, 9000)}
CASES = {
    "series": (MONTHS, {"min_degree": 2}),
    "potential": (MONTHS, {"eps": 1e-12, "tide_system": "zero_tide"}),
    "gravitation": (earth(), {"ellipsoid": "sphere", "degree": 21}),
    "gravity": (earth(degree=8), HIGH),
    "height_anomaly": (earth(), {"heights": (0, 2.5e6), "eps": 1e-4, "compact": True}),
    "geoid": (
        earth(),
        {"correction": CORRECTION, "correction_units": "cm", "offset": -0.41, "ellipsoid": OWN},
    ),
    "gravity_disturbance": (earth(), HIGH | {"region": (170, -170, 60, 90), "compact": True}),
    "gravity_anomaly": (earth(), {"region": (-10, 10, -5, 5)}),
    "deflection": (earth(), {"ellipsoid": "GRS80"}),
    "gradient": (earth(), {"eps": 1e-11}),
    "water_height": (
        MONTHS,
        {"mean": earth(4), "smoothing": 312345.678, "love_numbers": np.linspace(0, -0.3, 23)},
    ),
    "normal_gravity": (earth(4), HIGH),
    "magnetic": (
        sphpipe.Model.from_arrays(*random_coefficients(22, 0), kind="magnetic", radius=6371.2e3),
        HIGH,
    ),
}


def check(store, source, **others):
    return verify_store(
        open_store(locate(store)),
        source=source,
        points=60,
        storage_options=None,
        client=None,
        advance=id,
        **others,
    )


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_every_quantity_is_verified_against_its_source(tmp_path, monkeypatch, quantity):
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 64)
    source, options = CASES[quantity]
    field = sphpipe.build(source, tmp_path / "a", quantity=quantity, **options)
    others = {name: options[name] for name in ("correction", "mean") if name in options}
    report = check(tmp_path / "a", source, **others)
    assert not report.faults
    assert report.points > 60
    assert 0 < report.error <= field.error_bound
    for name in others:
        with pytest.raises(sphpipe.SphpipeError, match=f"Give it as --{name}"):
            check(tmp_path / "a", source)
        with pytest.raises(sphpipe.SphpipeError, match="not the model that the build had"):
            check(tmp_path / "a", source, **{name: earth(9)})


def test_wrong_terms_with_valid_checksums_and_another_source_are_found(tmp_path, monkeypatch):
    write = TileWriter.write_tile

    def without_a_term(writer, layer, tile, values):
        return write(writer, layer, tile, values * (np.arange(values.shape[-1]) != 1))

    monkeypatch.setattr(TileWriter, "write_tile", without_a_term)
    sphpipe.build(earth(), tmp_path / "a", quantity="potential", **HIGH)
    assert not check(tmp_path / "a", None).faults
    (fault,) = check(tmp_path / "a", earth()).faults
    assert "off the source" in fault.problem
    (fault,) = check(tmp_path / "a", replace(earth(), gm=GM + 1e6)).faults
    assert "checksums differ" in fault.problem
