from functools import partial

import numpy as np
import pytest

import sphpipe
from sphpipe.files.locate import locate
from sphpipe.store.root import open_store
from sphpipe.verify.report import verify_store
from tests.builder.test_grid_kinds import LATITUDES, octahedral, reduced, regular, series, wind

GAUSSIAN, LON = LATITUDES["Gaussian"](12), np.arange(0, 360, 15)
SOURCES = {
    "Gaussian": lambda: (regular(series(6, 0), GAUSSIAN, LON), {}),
    "one pole": lambda: (regular(series(6, 0), LATITUDES["north"](12), LON), {}),
    "reduced": lambda: (reduced(series(6, 0), GAUSSIAN, octahedral(12, 20)), {}),
    "wind": lambda: (
        regular(wind(5, 0), GAUSSIAN, LON)
        .assign_coords(component=["u", "v"])
        .to_dataset("component"),
        {"vector": ("u", "v")},
    ),
    "date line": lambda: (regular(series(6, 0), np.arange(50), np.arange(150, 210)), {"degree": 6}),
    "cap": lambda: (regular(series(6, 0), np.arange(20, 91, 2), LON), {"degree": 6}),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_kind_of_grid_is_verified_against_its_source(kind, tmp_path):
    source, options = SOURCES[kind]()
    sphpipe.build(source, tmp_path / "field.zarr", **options)
    store = open_store(locate(tmp_path / "field.zarr"))
    verify = partial(
        verify_store, store, points=50, storage_options=None, client=None, advance=lambda _: None
    )
    report = verify(source=source)
    assert not report.faults
    assert report.points >= 50
    assert "checksums differ" in str(verify(source=source * 2).faults)
