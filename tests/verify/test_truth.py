from functools import partial

import numpy as np
import pytest

import sphpipe
from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.store.root import open_store
from sphpipe.verify.report import verify_store
from tests.builder.test_grid_kinds import LATITUDES, octahedral, reduced, regular, series, wind

GAUSSIAN, LON = LATITUDES["Gaussian"](12), np.arange(0, 360, 15)
SOURCES = {
    "Gaussian": lambda: (regular(series(6, 0), GAUSSIAN, LON), {}),
    "one pole": lambda: (regular(series(6, 0), LATITUDES["north"](12), LON), {}),
    "nodes of I_N": lambda: (
        regular(series(6, 0), np.linspace(-90, 90, 13), np.arange(25) * 360 / 25),
        {},
    ),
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


def test_a_store_built_by_a_method_is_checked_but_not_against_its_source(tmp_path):
    source, _ = SOURCES["reduced"]()
    sphpipe.build(source, tmp_path / "field.zarr", method="circular")
    store = open_store(locate(tmp_path / "field.zarr"))
    verify = partial(
        verify_store, store, points=50, storage_options=None, client=None, advance=lambda _: None
    )
    assert not verify(source=None).faults
    with pytest.raises(InputError, match=r"method='circular'.*Drop --source"):
        verify(source=source)
