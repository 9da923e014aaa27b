"""Stores of the local methods, through every command and reader that takes a store."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sphpipe
from sphpipe.errors import InputError
from sphpipe.kernels.local import METHODS
from sphpipe.verify import truth
from tests.formats.grids.test_height_grids import nested
from tests.formats.grids.test_projected import cf_dataset

pytestmark = pytest.mark.filterwarnings("ignore:.*got no value")


def noise(lat, lon, gaps=0.0):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2, len(lat), len(lon)))
    values[rng.random(values.shape) < gaps] = np.nan
    return xr.DataArray(values, {"level": [1, 2], "lat": lat, "lon": lon}, name="f")


def cut_out():
    return noise(np.geomspace(10, 50, 21), np.linspace(160, 200, 30), 0.1)


def globe(columns, gaps=0.0):
    return noise(np.arange(-85, 90, 10), np.arange(columns) * 10.0 - 180, gaps)


KINDS = {
    **{x: (cut_out, {"method": x, "gaps": "fill"}) for x in METHODS},
    "gappy": (lambda: globe(36, 0.05), {"method": "cubic"}),
    "repeated": (lambda: globe(37).where(lambda x: abs(x.lon) < 180, 0), {"method": "biquadratic"}),
    "region": (lambda: globe(36), {"method": "cubic", "region": (-20, 75, 10, 60)}),
    "date_line": (lambda: globe(36), {"method": "nearest", "region": (170, -150, 10, 90)}),
    "polar": (lambda: cf_dataset("polar", False), {}),
    "rotated": (lambda: cf_dataset("rotated", True), {"region": (15, 20, 48, 52)}),
    "nested": (nested, {}),
    "nested_region": (nested, {"region": (10.2, 13, 47.2, 49.5)}),
}


def built(folder, kind):
    make, options = KINDS[kind]
    source, content = folder / "source", make()
    source.write_bytes(content) if isinstance(content, bytes) else content.to_netcdf(source)
    return source, folder / "store", sphpipe.build(source, folder / "store", **options)


@pytest.fixture
def tiny_tiles(monkeypatch):
    monkeypatch.setattr("sphpipe.grids.tiling.TILE_SIDE", 12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_local_store_verifies_and_opens_everywhere(tmp_path, run, tiny_tiles, kind):
    source, store, field = built(tmp_path, kind)
    done = run("verify", store, "--source", source, "--points", 2000)
    assert (done.code, done.err) == (0, ""), done.out
    assert "The source matches" in done.out
    assert "error estimate" in run("info", store).out

    grid = field.to_xarray().load()
    with xr.open_dataset(store, engine="sphpipe") as backend:
        xr.testing.assert_equal(backend[field.name], grid)
    tiles = xr.open_zarr(store, group="grid_3" if "nested" in kind else None)[field.name]
    assert np.isin(grid.values[np.isfinite(grid.values)], tiles.values).all()


@pytest.mark.parametrize("kind", ["linear", "region", "polar", "nested"])
def test_a_local_store_is_drawn(tmp_path, kind):
    field = built(tmp_path, kind)[2]
    image = field.plot(ax=Figure().subplots()).images[0]
    assert np.isfinite(image.get_clim()).all()
    assert image.get_array().count() > image.get_array().size / 4
    lat, lon = {"linear": (30, -170), "polar": (89, 0), "nested": (48, 22)}.get(kind, (30, 0))
    points = pd.DataFrame({"lat": [lat, np.nan], "lon": lon})
    assert (
        "1 point in 1"
        in field.plot(kind="tiles", points=points, ax=Figure().subplots()).get_title()
    )
    with pytest.raises(InputError, match="local method has none"):
        field.plot(kind="spectrum", ax=Figure().subplots())


def test_the_grid_of_a_projected_field_builds_the_same_field(tmp_path):
    field, points = built(tmp_path, "polar")[2], {"lat": [90, 88], "lon": [0, 100]}
    again = sphpipe.build(field.to_xarray())
    np.testing.assert_array_equal(again.evaluate(**points), field.evaluate(**points))


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [(1, 0.0, "has a halo that is"), (1, np.nan, "other gaps"), (6, np.nan, "source had none")],
)
def test_a_wrong_node_is_found(tmp_path, run, monkeypatch, column, value, problem):
    from sphpipe.grids.tiling import Tiling

    cut = Tiling.cut

    def spoiled(self, band, tile_column, out):
        cut(self, band, tile_column, out)
        out[5, column] = value

    monkeypatch.setattr(Tiling, "cut", spoiled)
    sphpipe.build(globe(36), tmp_path / "store", method="linear")
    done = run("verify", tmp_path / "store")
    assert done.code == 1
    assert problem in done.out


@pytest.mark.parametrize("change", [1e-6, np.nan])
def test_values_that_differ_from_the_source_are_found(tmp_path, run, monkeypatch, change):
    (source, store, _), exact = built(tmp_path, "nested"), truth.local_sum
    monkeypatch.setattr(truth, "local_sum", lambda *given: exact(*given) + change)
    done = run("verify", store, "--source", source)
    assert done.code == 1
    assert [line[:7] for line in done.out.splitlines()] == [f"grid_{k}/" for k in range(4)]


def test_a_local_store_has_no_degree_to_test(tmp_path, run):
    assert "has no degree" in run("verify", built(tmp_path, "gappy")[1], "--degree", 3).err
