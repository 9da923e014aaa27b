import json
import shutil
from collections import Counter

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.files.local import LocalPath
from sphpipe.store.root import open_store
from sphpipe.store.tile_writer import TileWriter
from sphpipe.verify.report import verify_store
from tests.builder.stores import MODEL, OTHER
from tests.store.layered_sources import earth

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture
def store(tmp_path, small_tiles):
    sphpipe.build(MODEL, tmp_path / "a")
    return tmp_path / "a"


def check(store, source=None, client=None):
    opened = open_store(LocalPath.of(str(store)))
    return verify_store(
        opened, source=source, points=200, storage_options=None, client=client, advance=id
    )


def build_wrongly(store, change, source=MODEL, **options):
    """A store whose checksums are all valid."""
    write = TileWriter.write_tile

    def changed(writer, layer, tile, values):
        change(writer.array, tile, values := values.copy())
        return write(writer, layer, tile, values)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TileWriter, "write_tile", changed)
        return sphpipe.build(source, store, **options)


def test_a_sound_store_passes_and_each_chunk_is_read_once(store, run, monkeypatch):
    read, reads = LocalPath.read, []
    monkeypatch.setattr(LocalPath, "read", lambda self: reads.append(self.path) or read(self))
    result = run("verify", store)
    assert (result.code, result.err) == (0, "")
    assert "are sound (chunks: 15)" in result.out
    assert [Counter(reads)[path] for path in store.glob("series/c/*/*/0/0")] == [1] * 15


def test_the_commands_build_and_verify_on_a_cluster(tmp_path, run, client):
    (source := tmp_path / "model.txt").write_text(
        "0 0 1 0\n1 0 2 0\n1 1 3 4\n2 0 1 0\n2 1 5 6\n2 2 7 8\n"
    )
    cluster = ("--scheduler", client.scheduler.address)
    assert "will take" in run("build", source, tmp_path / "a", "--degree", 1, *cluster).err
    result = run("verify", tmp_path / "a", "--source", source, "--points", 9, *cluster)
    assert result.code == 0
    assert "largest error at 30 points" in result.out


def flip(path):
    path.write_bytes(bytes([path.read_bytes()[0] ^ 1]) + path.read_bytes()[1:])


def reshape(path):
    path.write_text(json.dumps(json.loads(path.read_text()) | {"shape": [1]}))


CHUNK = "series/c/0/0/0/0"


@pytest.mark.parametrize(
    ("key", "damage", "message"),
    [
        (CHUNK, lambda p: p.unlink(), "(latitude -90° to -30°, longitude 0° to "),
        (CHUNK, lambda p: p.write_bytes(b""), "has 0 bytes"),
        (CHUNK, flip, "fails its checksum"),
        (CHUNK, lambda p: shutil.copy(p.parents[2] / "1/0/0", p), "another tile"),
        ("series_crc32c/c/0/0", flip, "damaged"),
        ("lat/c/0/0", flip, "fails its checksum"),
        ("lat/c/0/0", lambda p: shutil.copy(p.parents[3] / "lon/c/0/0", p), "other coordinates"),
        ("lon/zarr.json", lambda p: p.unlink(), "is missing"),
        ("lon/zarr.json", flip, "is not JSON"),
        ("series/zarr.json", reshape, "in shape"),
        ("zarr.json", lambda p: p.write_text(p.read_text().replace("little", "big", 1)), "codecs"),
    ],
)
def test_damage_to_any_file_is_named_alone(store, run, key, damage, message):
    damage(store / key)
    result = run("verify", store)
    (line,) = result.out.splitlines()
    assert result.code == 1
    assert line.startswith(key.partition("/")[0])
    assert message in line


@pytest.mark.parametrize(
    ("row", "column", "node"),
    [
        (1, 1, (0, 20)),
        (1, 1, (-1, 20)),
        (1, 1, (20, 0)),
        (1, 1, (-1, -1)),
        (1, 0, (20, 0)),
        (1, -1, (20, -1)),
        (0, 1, (0, 20)),
        (-1, 1, (-1, 20)),
    ],
    ids=["south", "north", "west", "corner", "wrap-west", "wrap-east", "s-pole", "n-pole"],
)
@pytest.mark.parametrize("eps", [1e-7, 1e-10], ids=["int32", "float64"])
def test_one_wrong_node_in_a_halo_is_found_despite_valid_checksums(
    tmp_path, row, column, node, eps
):
    keys, sizes = [], []

    def change(array, tile, values):
        counts = array.tiling.counts
        if divmod(tile, counts[1]) == (place := (row % counts[0], column % counts[1])):
            # Two roundings of one value may be a step apart.
            values[node] += 2 if array.step else 1e-7
            sizes.append(2 * array.step if array.step else 1e-7)
            keys.append("series/c/{}/{}/0/0 ".format(*place))

    build_wrongly(tmp_path / "a", change, eps=eps)
    faults = check(tmp_path / "a").faults
    assert any(fault.place.startswith(keys[0]) for fault in faults)
    # The corner of a neighbour's halo may repeat the node too.
    assert all(keys[0] in f"{fault} " for fault in faults)
    assert all(f"halo that is {sizes[0]:.2g} off" in fault.problem for fault in faults)


GRAVITY = {"source": earth(), "quantity": "gravity", "heights": (0, 3e5), "eps": 1e-6}


@pytest.mark.parametrize("node", [(0, 9), (9, -1)], ids=["over the pole", "east"])
def test_a_halo_of_filtered_stacks_is_held_to_less_than_the_bound(tmp_path, node):
    field = sphpipe.build(store=tmp_path / "sound", **GRAVITY)
    assert not check(tmp_path / "sound").faults

    def change(array, tile, values):
        assert array.kernel.gain > 100
        size = field.error_bound / 2
        values[(*node, -1, -1)] += (not tile) * (int(size / array.step) if array.step else size)

    build_wrongly(tmp_path / "a", change, **GRAVITY)
    faults = check(tmp_path / "a").faults
    assert all("halo" in fault.problem for fault in faults)
    assert {x.place.partition("/")[0] for x in faults} == {x.name for x in field._manifest.terms}


@pytest.mark.parametrize("options", [{}, {"kernel": "nufft"}, GRAVITY])
def test_values_beyond_the_peak_are_found_even_if_they_are_filtered(tmp_path, options):
    build_wrongly(tmp_path / "a", lambda _, tile, values: np.add(values, values, values), **options)
    faults = check(tmp_path / "a").faults
    assert any("exceeds the peak" in fault.problem for fault in faults)


@pytest.mark.parametrize(
    ("value", "eps", "message"),
    [(np.nan, 1e-10, "not finite"), (1e9, 1e-10, "peak"), (-(2**31), 1e-7, "peak")],
)
def test_impossible_values_are_found(tmp_path, value, eps, message):
    build_wrongly(tmp_path / "a", lambda _, tile, values: tile or values.fill(value), eps=eps)
    (fault,) = check(tmp_path / "a", MODEL).faults
    assert message in fault.problem


def test_only_the_source_shows_an_error_that_all_tiles_share(tmp_path):
    def shrink(array, tile, values):
        values[:] = values * (1 - 1e-5)

    build_wrongly(tmp_path / "a", shrink)
    assert not check(tmp_path / "a").faults
    faults = check(tmp_path / "a", MODEL).faults
    assert len(faults) > 8
    assert all("beyond the bound" in fault.problem for fault in faults)


def test_another_source_is_a_fault(store):
    assert not check(store, MODEL).faults
    (fault,) = check(store, OTHER).faults
    assert "checksums differ" in fault.problem


@pytest.mark.parametrize("degree", [None, 4])
@pytest.mark.parametrize(
    ("lat", "columns"), [(np.linspace(90, -90, 13), 24), (np.arange(-82.5, 90, 15), 21)]
)
def test_rough_grids_agree_with_the_direct_sum(tmp_path, lat, columns, degree):
    times = np.array(["2020-01-01", "2021-03-04"], "M8[ns]")
    coords = {"time": times, "lat": lat, "lon": np.arange(columns) * 360 / columns - 180}
    grid = xr.DataArray(np.random.default_rng(1).normal(size=(2, len(lat), columns)), coords)
    source = xr.Dataset({"a": grid, "b": -grid})
    with pytest.warns(sphpipe.SphpipeWarning):
        sphpipe.build(source, tmp_path / "a", variable="b", degree=degree, eps=1e-11)
    report = check(tmp_path / "a", source)
    assert not report.faults
    assert 0 < report.error < 1e-10
    assert check(tmp_path / "a", 2 * source).faults
