"""Stores written by the first release. If one fails, mend the reader and leave the store."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import sphpipe
from sphpipe.kernels.design import FAMILIES

FOLDER = Path(__file__).with_name("format_1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def unpack(folder):
    with zipfile.ZipFile(FOLDER / "stores.zip") as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("format_1"))


@pytest.mark.parametrize("kind", EXPECTED)
def test_an_old_store_gives_the_true_values_within_its_bound(stores, kind):
    field, expected = sphpipe.open_field(stores / kind), EXPECTED[kind]
    for name in "name", "units", "degree", "error_bound":
        assert getattr(field, name) == expected[name]
    values = field.evaluate(**expected["points"])
    assert values.shape == np.shape(expected["values"])
    assert np.abs(values - expected["values"]).max() <= expected["error_bound"]


@pytest.mark.parametrize("kind", EXPECTED)
def test_an_old_store_verifies(stores, kind, run):
    done = run("verify", stores / kind)
    assert (done.code, done.err) == (0, "")


def test_every_kernel_has_an_old_store():
    assert set(FAMILIES) - {"needlet", "fitted"} <= set(EXPECTED)


@pytest.mark.parametrize("kind", ["plain", "layered_gravity"])
def test_a_newer_format_asks_for_an_upgrade_whatever_else_has_changed(tmp_path, kind, run):
    store = unpack(tmp_path) / kind
    root = json.loads((store / "zarr.json").read_text())
    (store / "zarr.json").write_text(json.dumps(root | {"attributes": {"sphpipe_format": 3}}))
    (tmp_path / "track.csv").write_text("lat,lon\n1,2\n")
    message = f"{store} is in store format 3, and this sphpipe reads formats up to 2."
    message += " Upgrade sphpipe."
    with pytest.raises(sphpipe.SphpipeError) as caught:
        sphpipe.open_field(store)
    assert str(caught.value) == message
    files = sorted(store.rglob("*"))
    with pytest.raises(sphpipe.SphpipeError, match="store format 3"):
        sphpipe.build(sphpipe.Model.from_arrays([[1]], [[0]]), store, overwrite=True)
    assert sorted(store.rglob("*")) == files
    for command, *rest in ["info"], ["verify"], ["eval", tmp_path / "track.csv"]:
        done = run(command, store, *rest)
        assert (done.code, done.out, done.err) == (1, "", f"error: {message}\n")
