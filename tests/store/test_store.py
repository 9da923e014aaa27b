import json
import shutil

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.files.local import LocalPath
from sphpipe.store.cache import TILE_CACHE
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(30, 0)
MODEL = sphpipe.Model.from_arrays(C, S, units="m")
OTHER = sphpipe.Model.from_arrays(2 * C, 2 * S)
TRUTH = direct_sum(C, S, -89, 1)


@pytest.fixture
def store(tmp_path, small_tiles):
    sphpipe.build(MODEL, tmp_path / "a.zarr")
    return tmp_path / "a.zarr"


def value(store):
    return sphpipe.open_field(store).evaluate(lat=-89, lon=1)


@pytest.mark.parametrize("eps", [1e-7, 1e-10], ids=["int32", "float64"])
def test_xarray_opens_a_store_and_every_node_is_right_halos_included(tmp_path, small_tiles, eps):
    sphpipe.build(MODEL, store := tmp_path / "a.zarr", eps=eps)
    dataset = xr.open_zarr(store)
    tiles = dataset.series
    assert tiles.dims == ("tile_lat", "tile_lon", "y", "x")
    assert tiles.data.chunksize[:2] == (1, 1)
    assert (tiles.units, tiles.lat.units) == ("m", "degrees_north")
    assert tiles.lat.max() > 90
    lat, lon = (
        c.transpose(*tiles.dims).values[..., ::5, ::7] for c in xr.broadcast(tiles.lat, tiles.lon)
    )
    step = tiles.encoding.get("scale_factor", 0)
    assert bool(step) == (eps == 1e-7)
    assert (
        np.abs(tiles.values[..., ::5, ::7] - direct_sum(C, S, lat, lon)).max() <= step / 2 + 1e-10
    )
    assert dataset.attrs["error_bound"] == sphpipe.open_field(store).error_bound
    assert dataset.attrs["complete"] is True
    assert {"source", "source_checksum", "quantity", "degree", "delta"} <= set(dataset.attrs)


def test_awkward_names_and_labels_survive(tmp_path):
    coords = {
        "x": ["007", "é/.."],
        "valid time": np.array(["2020-01-01T06"], "M8[ns]"),
        "step": np.array([6], "m8[h]").astype("m8[ns]"),
        "lat": np.linspace(-90, 90, 9),
        "lon": np.arange(16) * 22.5,
    }
    grid = xr.DataArray(np.ones((2, 1, 1, 9, 16)), coords, name="../a b")
    back = sphpipe.build(grid, tmp_path / "a.zarr").to_xarray()
    assert back.name == "../a b"
    assert all(back[name].equals(grid[name]) for name in ("x", "valid time", "step"))
    assert xr.open_zarr(tmp_path / "a.zarr").a_b.x_.values.tolist() == ["007", "é/.."]
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_a_field_of_zeros_is_stored(tmp_path):
    field = sphpipe.build(sphpipe.Model.from_arrays(0 * C, 0 * S), tmp_path / "zero.zarr")
    assert field.evaluate(lat=1, lon=2) == field.error_bound == 0


def test_only_touched_tiles_are_read_and_only_once(store):
    field, before = sphpipe.open_field(store), TILE_CACHE.reads
    for _ in range(2):
        field.evaluate(lat=np.linspace(-89, -88, 100), lon=np.linspace(1, 2, 100))
    assert TILE_CACHE.reads - before == 1


def test_a_cache_smaller_than_a_tile_still_gives_the_values(store, monkeypatch):
    lat, lon = np.linspace(-90, 90, 500), np.linspace(0, 7000, 500)
    expected = sphpipe.open_field(store).load().evaluate(lat=lat, lon=lon)
    monkeypatch.setenv("SPHPIPE_CACHE_MB", "0")
    assert (sphpipe.open_field(store).evaluate(lat=lat, lon=lon) == expected).all()
    assert TILE_CACHE._size == 0


def flip(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda chunk: chunk.unlink(), "is missing"),
        (lambda chunk: chunk.write_bytes(chunk.read_bytes()[:-8]), "bytes, not"),
        (flip, "fails its checksum"),
        (lambda chunk: shutil.copy(chunk.parents[2] / "1/0/0", chunk), "another tile"),
    ],
)
def test_a_bad_chunk_is_an_error_on_every_path(store, damage, message):
    damage(store / "series/c/0/0/0/0")
    field = sphpipe.open_field(store)
    for read in (lambda: value(store), field.load, field.to_xarray().compute):
        with pytest.raises(sphpipe.SphpipeError, match=f"series/c/0/0/0/0 .*{message}"):
            read()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda attrs: attrs.update(sphpipe_format=3), "Upgrade sphpipe"),
        (lambda attrs: attrs.update(complete=False), "unfinished"),
        (lambda attrs: attrs["sphpipe"].update(degree=31), "attributes are damaged"),
        (lambda attrs: attrs.pop("sphpipe"), "attributes are damaged"),
        (lambda attrs: attrs.clear(), "not a sphpipe store"),
    ],
)
def test_bad_metadata_is_an_error(store, change, message):
    root = json.loads((store / "zarr.json").read_text())
    change(root["attributes"])
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(sphpipe.SphpipeError, match=message):
        sphpipe.open_field(store)


def test_a_store_is_replaced_only_on_request_and_other_files_stay(store):
    (store / "notes.txt").write_text("mine")
    with pytest.raises(sphpipe.SphpipeError, match="overwrite"):
        sphpipe.build(OTHER, store)
    assert value(store) == pytest.approx(TRUTH)
    sphpipe.build(OTHER, store, overwrite=True)
    assert value(store) == pytest.approx(2 * TRUTH)
    assert (store / "notes.txt").read_text() == "mine"
    assert not [path for path in store.iterdir() if path.name.startswith("_")]


def test_a_field_opened_before_an_overwrite_never_reads_the_new_tiles(store):
    field = sphpipe.open_field(store)
    field.evaluate(lat=80, lon=200)
    sphpipe.build(sphpipe.Model.from_arrays(-C, -S), store, overwrite=True)
    with pytest.raises(sphpipe.SphpipeError, match="open it again"):
        field.evaluate(lat=-89, lon=1)


def test_a_field_keeps_its_own_values_if_an_overwrite_changes_only_the_step(store):
    field, before = sphpipe.open_field(store), value(store)
    sphpipe.build(OTHER, store, overwrite=True)
    assert (field.evaluate(lat=-89, lon=1), value(store)) == (before, 2 * before)


def test_what_is_not_a_store_is_never_replaced(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis/chapter.tex").write_text("years of work")
    xr.Dataset({"a": ("x", [1])}).to_zarr(tmp_path / "plain.zarr", consolidated=False)
    before = LocalPath.of(str(tmp_path)).keys()
    for name in ("thesis", "thesis/chapter.tex", "plain.zarr"):
        with pytest.raises(sphpipe.SphpipeError, match="never replaced"):
            sphpipe.build(MODEL, tmp_path / name, overwrite=True)
    assert LocalPath.of(str(tmp_path)).keys() == before
