import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.methods.matrix_free import EquiangularNodes, LobattoNodes
from sphpipe.sources.choose import _sample_by_method
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.options import Options
from tests.methods.test_matrix_free import both, member

LAT, LON = np.random.default_rng(0).uniform(-1, 1, (2, 200)) * [[90], [180]]
LAT[:2] = -90, 90
SMOOTH = member(5)[0]


def grid_of(lat, lon, at=SMOOTH):
    return xr.DataArray(at(lat[:, None], lon), coords={"lat": lat, "lon": lon}, name="t")


def grid_on(nodes, at=SMOOTH):
    return grid_of(nodes.lat, nodes.lon, at)


def provenance_of(grid, **options):
    return _sample_by_method(grid, Options(**options), "grid").description.provenance


@both
@pytest.mark.parametrize("method", [None, "matrix-free"])
def test_the_store_holds_the_interpolant_up_to_its_last_degree(kind, method):
    at = member(12)[0]
    with pytest.warns(SphpipeWarning, match="not died away"):
        field = sphpipe.build(grid_on(kind(12), at), method=method)
    assert np.abs(field.evaluate(lat=LAT, lon=LON) - at(LAT, LON)).max() <= field.error_bound


@pytest.mark.parametrize("batch_bytes", [2**25, 8000])
def test_order_origin_rounding_and_leading_dimensions_do_not_matter(monkeypatch, batch_bytes):
    monkeypatch.setattr("sphpipe.grids.recognition.layers._BATCH_BYTES", batch_bytes)
    nodes = LobattoNodes(12)
    grid = grid_of(nodes.lat[::-1], 170 - np.append(nodes.lon, 360))
    grid = grid.assign_coords(lat=grid.lat.astype("f4"))
    scale = xr.DataArray([[1, 2, 3], [4, 5, -6]], coords={"level": [850, 500], "run": [*"abc"]})
    field = sphpipe.build(
        (grid * scale).transpose("lon", "level", "lat", "run").assign_attrs(units="K")
    )
    expected = scale.values[..., None] * SMOOTH(LAT, LON)
    assert np.abs(field.evaluate(lat=LAT, lon=LON) - expected).max() <= field.error_bound
    assert field.units == "K"
    assert field.to_xarray().level.values.tolist() == [850, 500]


@pytest.mark.parametrize(("kind", "operator"), [(EquiangularNodes, "I_12"), (LobattoNodes, "G_12")])
def test_the_provenance_say_what_was_recognised(kind, operator):
    grid = grid_on(kind(12))
    provenance = provenance_of(grid)
    assert (provenance.method, provenance.operator) == ("matrix-free", operator)
    assert provenance == provenance_of(grid, method="matrix-free")
    assert provenance.source_checksum != provenance_of(2 * grid).source_checksum


def test_an_equiangular_grid_keeps_its_sampled():
    grid = grid_on(EquiangularNodes(12))
    new, old = (make(grid, Options(), "grid") for make in (_sample_by_method, sample_grid))
    assert (new.grid, new.band, new.node_error) == (old.grid, old.band, old.node_error)
    assert (
        old.description.provenance.to_json().items() <= new.description.provenance.to_json().items()
    )
    assert provenance_of(grid, degree=8).method is None


def test_a_repeated_column_does_not_pass_for_an_odd_number():
    grid = grid_of(np.linspace(-90, 90, 13), np.linspace(0, 360, 25))
    assert provenance_of(grid).method is None
    with pytest.raises(InputError, match="13 latitudes and 25 longitudes are not the nodes"):
        provenance_of(grid, method="matrix-free")


@both
def test_a_pole_with_several_values_is_refused(kind):
    grid = grid_on(kind(12))
    grid[-1, 3] += 0.5
    with pytest.raises(InputError, match=r"latitude 90° differ by 0\.5"):
        provenance_of(grid, method="matrix-free")


def test_a_pole_with_several_values_builds_the_ordinary_way_when_no_method_is_named():
    grid = grid_on(EquiangularNodes(12))
    grid[-1, 3] += 0.5
    with pytest.warns(SphpipeWarning):
        assert provenance_of(grid).method is None


def test_a_gap_is_reported_at_its_own_latitude():
    grid = grid_on(LobattoNodes(12))
    grid[1, 0] = np.nan
    with pytest.raises(InputError, match=f"missing values.*latitude {grid.lat.values[1]:g}°"):
        sphpipe.build(grid, method="matrix-free")
    assert provenance_of(grid).missing_nodes == 1


@pytest.mark.parametrize("option", [{"degree": 4}, {"vector": ("u", "v")}])
def test_options_that_do_not_apply_are_refused(option):
    with pytest.raises(InputError, match=f"takes no {next(iter(option))}="):
        provenance_of(grid_on(LobattoNodes(12)), **option)
