"""Curvilinear grids and lists of nodes: their own values at the nodes, and a field between."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, KDTree

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from sphpipe.grids.healpix import UNSEEN, Healpix
from sphpipe.grids.mesh import Mesh
from sphpipe.grids.mesh_cells import delaunay
from tests.in_place.datasets import TIMES, along, field, stored

NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}
QUIET = pytest.mark.filterwarnings("ignore:.*no value")


def vectors(lat, lon):
    lat, lon = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def angles(xyz):
    x, y, z = np.moveaxis(xyz, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def known(lat, lon, scale=1, centre=0):
    x, y, z = scale * np.moveaxis(vectors(lat, lon) - centre, -1, 0)
    return np.sin(2 * x + y) + np.cos(y - 2 * z + 0.3)


def on(lat, lon):
    dims = ("j", "i") if np.ndim(lat) == 2 else ("node",)
    coords = {"lat": (dims, lat, NORTH), "lon": (dims, lon, EAST)}
    return xr.DataArray(known(lat, lon), coords, dims, "t")


def spiral(count):
    k = np.arange(count) + 0.5
    return np.degrees(np.arcsin(1 - 2 * k / count)), k * 137.50776405 % 360


def displaced(rows):
    """A global grid, with no row on its poles, which are turned to 50° N and S."""
    lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(2 * rows) * 180 / rows
    c, s = np.cos(0.7), np.sin(0.7)
    return angles(
        vectors(*np.meshgrid(lat, lon, indexing="ij")) @ [[c, 0, s], [0, 1, 0], [-s, 0, c]]
    )


def folded(rows):
    """Elliptic coordinates in stereographic projection. The last row lies beside its own fold."""
    step = np.pi / rows
    radius, turn = np.meshgrid(
        (np.arange(rows)[::-1] + 0.5) * step, np.arange(2 * rows) * step + step / 2, indexing="ij"
    )
    plane = 0.25 * np.cosh(radius + 1j * turn)
    return 90 - 2 * np.degrees(np.arctan(abs(plane))), np.degrees(np.angle(plane))


def scattered(count, seed=0, south=-90):
    random = np.random.default_rng(seed)
    lat = np.degrees(np.arcsin(random.uniform(np.sin(np.radians(south)), 1, count)))
    return lat, random.uniform(-180, 180, count)


def at(data, lat, lon, method=None, **options):
    return data.sph.interp(along({"lat": lat, "lon": lon}), method, **options)


MESHES = {
    "displaced": displaced,
    "folded": folded,
    "spiral": lambda rows: spiral(2 * rows**2),
    "random": lambda rows: scattered(2 * rows**2, 5),
    "healpix": lambda rows: Healpix(rows // 3).centres(np.arange(12 * (rows // 3) ** 2)),
}


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(200, 3000))
def test_the_triangles_are_those_of_the_convex_hull(seed, count):
    xyz = vectors(*scattered(count, seed))
    ours, hull = delaunay(np.r_[xyz, xyz[:50]])[0], ConvexHull(xyz).simplices
    assert set(map(frozenset, ours.tolist())) == set(map(frozenset, hull.tolist()))


@pytest.mark.parametrize(("method", "order"), [("nearest", 1), ("linear", 2), ("cubic", 4)])
@pytest.mark.parametrize("kind", MESHES)
def test_a_smooth_field_converges_at_the_methods_order_everywhere(kind, method, order):
    lat, lon = scattered(4000, south=-30 if kind == "folded" else -90)
    # The pole and the fold, and the date line.
    lat[:300], lon[:300] = np.linspace(90, 62, 300), 180 * (np.arange(300) % 2)
    errors = [
        at(on(*MESHES[kind](rows)), lat, lon, method).values - known(lat, lon) for rows in (48, 192)
    ]
    for some in slice(None), slice(300):
        coarse, fine = (np.sqrt(np.mean(each[some] ** 2)) for each in errors)
        assert fine < coarse / 4 ** (order - 0.6)


@pytest.mark.parametrize("method", ["nearest", "linear", "biquadratic", "cubic"])
@pytest.mark.parametrize("kind", MESHES)
def test_nodes_give_their_own_values_also_beside_gaps(kind, method):
    data = on(*MESHES[kind](24))
    data = data.where(data < 1)
    with pytest.warns(SphpipeWarning, match=f"{int(data.isnull().sum())} points got no value"):
        found = at(data, data.lat.values.ravel(), data.lon.values.ravel(), method)
    np.testing.assert_array_equal(found, data.values.ravel())


@pytest.mark.parametrize("kind", ["displaced", "random"])
def test_nearest_is_the_trees_and_linear_stays_within_its_nodes(kind):
    data, points = on(*MESHES[kind](30)), scattered(3000, 1)
    nearest = KDTree(vectors(data.lat, data.lon).reshape(-1, 3)).query(vectors(*points))[1]
    np.testing.assert_array_equal(at(data, *points, "nearest"), data.values.ravel()[nearest])
    found = at(data.copy(data=0.1 + 0.2 * (data.values > 0)), *points)
    assert (found.min(), found.max()) == (0.1, 0.1 + 0.2)


@pytest.mark.parametrize("method", ["nearest", "linear", "cubic"])
@pytest.mark.parametrize("kind", ["displaced", "spiral"])
def test_the_estimate_is_within_three_times_the_error(kind, method):
    points = along(dict(zip(("lat", "lon"), scattered(2000), strict=True)))
    found = sphpipe.evaluate(on(*MESHES[kind](40)), **points, method=method)
    error = np.sqrt(np.mean((found.values - known(**points)) ** 2))
    assert error / 3 < found.error_estimate < 3 * error
    assert 0 <= found.error_bound < 1e-8


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("false", [0.0, -1.0, np.nan, 1e20])
def test_holes_false_coordinates_and_the_outside_give_no_value(false, flat):
    lat, lon = np.meshgrid(np.arange(20.0, 50), np.arange(165.0, 195), indexing="ij")
    data = on(lat + lon / 100, lon)
    data.lat.values[10:20, 10:20] = data.lon.values[10:20, 10:20] = false
    data = data.stack(node=("j", "i"), create_index=False) if flat else data
    points = np.array([[25.3, 36, 10, 53, 0, -25], [-179.5, 180, 100, 180, 0, 0]])
    for method in "nearest", "linear", "cubic":
        with pytest.warns(SphpipeWarning, match="5 points got no value"):
            found = at(data, *points, method, gaps="fill")
        assert abs(found[0] - known(*points)[0]) < 0.05
    with pytest.raises(SphpipeError, match=r"outside.*mesh"):
        sphpipe.evaluate(data, lat=points[0], lon=points[1])


@QUIET
def test_a_repeated_column_that_is_empty_and_a_stray_node_do_not_count():
    lat, lon = (np.pad(each, ((0, 0), (1, 1)), "wrap") for each in displaced(30))
    data, points = on(lat, lon), scattered(5000)
    expected = at(on(*displaced(30)), *points)
    data[:, [0, -1]] = np.nan
    np.testing.assert_allclose(at(data, *points), expected, rtol=0, atol=1e-13)
    data.lat.values[15, 20] += 60
    found = at(data, *points)
    assert 0 < found.isnull().sum() < 30
    np.testing.assert_allclose(found.fillna(expected), expected, rtol=0, atol=1e-13)


def bay(style):
    """Two strips of triangles, with land between that is no wider than they are."""
    lat, lon = (x.ravel() for x in np.meshgrid(np.arange(4.0), np.arange(8.0), indexing="ij"))
    first = np.r_[0:7, 16:23]
    faces = np.r_[np.c_[first, first + 1, first + 9], np.c_[first, first + 8, first + 9]]
    data = on(lat + 40, lon).to_dataset().reset_coords()
    if style == "fvcom":
        return data.assign(nv=(("three", "nele"), faces.T + 1))
    if style == "mpas":
        data = data.assign(
            latCell=np.radians(data.lat).drop_attrs(), lonCell=np.radians(data.lon).drop_attrs()
        )
        return data.drop_vars(["lat", "lon"]).assign(
            cellsOnVertex=(("v", "d"), np.r_[faces + 1, [[0, 9, 17]]])
        )
    faces = np.r_[
        np.c_[first, first + 1, first + 9, first + 8][:7],
        np.c_[faces, [-9] * 28][[*range(7, 14), *range(21, 28)]],
    ]
    attrs = {"cf_role": "face_node_connectivity", "start_index": 0, "_FillValue": -9}
    return data.assign(links=(("face", "corner"), faces, attrs))


@pytest.mark.parametrize("style", ["fvcom", "mpas", "ugrid"])
def test_a_files_own_cells_keep_values_off_the_land(style, tmp_path, run):
    data, points = bay(style), {"lat": [40.5, 41.5, 42.5], "lon": [3.3, 3.3, 3.3]}
    expected = known(**points) * [1, np.nan, 1]
    data.drop_vars("t").to_netcdf(mesh := tmp_path / "mesh.nc")
    data[["t"]].rename(node="other").to_netcdf(path := tmp_path / "t.nc")
    with pytest.warns(SphpipeWarning, match="1 point got no value"):
        results = [
            data.sph.interp(along(points)).t,
            data.t.sph.interp(along(points), mesh=data),
            sphpipe.evaluate(path, **points, mesh=mesh, variable="t", outside="nan"),
        ]
    pd.DataFrame(points).to_csv(table := tmp_path / "in.csv", index=False)
    flags = "--variable", "t", "--mesh", mesh, "--outside", "nan", "-o", tmp_path / "out.csv"
    assert run("eval", path, table, *flags).code == 0
    for found in [*results, pd.read_csv(tmp_path / "out.csv").t]:
        np.testing.assert_allclose(found, expected, atol=1e-3)


@QUIET
def test_values_on_faces_are_interpolated_between_faces_that_touch():
    data = bay("fvcom")
    centres = [data[name].values[data.nv.values - 1].mean(axis=0) for name in ("lat", "lon")]
    data["u"] = "nele", known(*centres)
    stated = data.assign(latc=("nele", centres[0], NORTH), lonc=("nele", centres[1], EAST))
    points = {"lat": [40.5, 41.5, 42.5], "lon": [3.3, 3.3, 3.3]}
    for each in (data, stated):
        found = each.sph.interp(along(points))
        assert list(found) == ["t", "u"]
        np.testing.assert_allclose(found.u, known(**points) * [1, np.nan, 1], atol=1e-3)


@pytest.mark.parametrize("method", ["linear", "cubic"])
def test_a_vector_is_right_across_a_pole(method):
    def wind(lat, lon):
        east = vectors(0 * lat, lon + 90)
        flow = np.cross([0.8, 0.5, 0.3], vectors(lat, lon))
        return (flow * east).sum(-1), (flow * np.cross(vectors(lat, lon), east)).sum(-1)

    data, points = on(*displaced(60)).to_dataset(), scattered(300, south=86)
    for name, values, way in zip("uv", wind(data.lat, data.lon), ("east", "north"), strict=True):
        data[name] = data.t.dims, values, {"standard_name": f"{way}ward_wind"}
    found, limit = at(data.chunk(i=50), *points, method), {"linear": 1e-3, "cubic": 1e-5}[method]
    np.testing.assert_allclose([found.u, found.v], wind(*points), rtol=0, atol=limit)
    np.testing.assert_array_equal(found.t, at(data.t, *points, method))
    options = {"lat": points[0], "lon": points[1], "vector": ("u", "v"), "method": method}
    np.testing.assert_array_equal(sphpipe.evaluate(data, **options), [found.u, found.v])
    with pytest.warns(SphpipeWarning, match="one component of a vector"):
        at(data.u, *points)


@pytest.mark.parametrize("method", ["linear", "cubic"])
def test_times_and_levels_take_the_same_path_on_any_chunks(method):
    flat, (lat, lon) = on(*displaced(20)).rename(j="y", i="x"), scattered(50)
    times, depths = xr.DataArray(TIMES, dims="time"), xr.DataArray([0.0, 10, 50], dims="level")
    z = (depths * (3 + flat)).rename("z")
    data = ((times - TIMES[0]) / np.timedelta64(1, "D") + z).assign_coords(time=TIMES, level=depths)
    points = {"lat": lat, "lon": lon, "time": TIMES[[1] * 50] + np.timedelta64(6, "h")}
    level = xr.DataArray([30.0] * 50, dims="p")
    found = data.sph.interp(along(points), method, level=level)
    np.testing.assert_allclose(found, 0.75 + 30 * (3 + at(flat, lat, lon, method)), rtol=1e-13)
    cut = data.chunk(time=3, level=1, y=7, x=9)
    np.testing.assert_array_equal(cut.sph.interp(along(points), method, level=level), found)
    lazy = {name: each.chunk(20) for name, each in along(points).items()}
    np.testing.assert_array_equal(cut.sph.interp(lazy, method, level=level), found)
    np.testing.assert_allclose(
        cut.assign_coords(z=z).sph.interp(along(points), method, z=20), 20.75
    )
    store = stored(
        data.rename("t").rename(lat="nav_lat", lon="nav_lon").rename(y="lat", x="lon"),
        (1, 1, 10, 10),
    )
    np.testing.assert_array_equal(
        sphpipe.evaluate(store, **points, at={"level": 30}, method=method), found
    )
    assert set(store.of("t").values()) == {1}
    assert {index[:2] for index in store.of("t")} == {(1, 1), (1, 2), (2, 1), (2, 2)}


def test_the_search_structure_is_built_once():
    lat, lon = spiral(500)
    assert Mesh.of(lat, lon).cells is Mesh.of(lat.copy(), lon.copy()).cells
    assert Mesh.of(lat, lon + 1e-9) is not Mesh.of(lat, lon)


@QUIET
def test_healpix_and_a_reduced_grid_take_local_methods():
    grid, points = Healpix(16, nested=True), scattered(500)
    values = known(*grid.centres(np.arange(grid.count))) + np.arange(2.0)[:, None]
    stated = {"grid_mapping_name": "healpix", "healpix_nside": 16, "healpix_order": "nest"}
    data = xr.DataArray(values, {"level": [0, 1], "crs": ((), 0, stated)}, ["level", "cell"])
    assert abs(at(data, *points, "cubic", level=0.25) - known(*points) - 0.25).max() < 2e-4
    found = sphpipe.evaluate(
        data.where(data > 0, UNSEEN), lat=points[0], lon=points[1], at={"level": 0}
    )
    assert 0 < np.nanmin(found) < 0.2
    rings = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))
    sizes = (20 + 44 * np.cos(np.radians(rings))).astype(int)
    reduced = on(rings.repeat(sizes), np.concatenate([np.arange(x) * 360 / x for x in sizes]))
    errors = [
        abs(at(reduced, *points, x) - known(*points)).max() for x in (None, "cubic", "linear")
    ]
    assert errors[0] < 1e-6 < errors[1] < errors[2] < 0.02


def test_wrfs_staggered_nodes_each_use_their_own_coordinates():
    def grid(shift, dim):
        lat, lon = np.meshgrid(
            np.arange(30.0, 50), np.arange(20.0 + (shift < 0)) + shift, indexing="ij"
        )
        return [
            (("Time", "sn", dim), np.array([x] * 2))
            for x in (lat + lon / 9, lon, known(lat + lon / 9, lon))
        ]

    names = ["XLAT", "XLONG", "T", "XLAT_U", "XLONG_U", "U"]
    data = xr.Dataset(dict(zip(names, grid(0, "we") + grid(-0.5, "we_stag"), strict=True)))
    found = data.sph.interp(lat=40.2, lon=7.7, method="cubic")
    assert (list(found), found.U.dims) == (["T", "U"], ("Time",))
    np.testing.assert_allclose([found["T"], found.U], known(40.2, 7.7), atol=1e-6)
    like = data.sph.interp_like(xr.Dataset(coords={"lat": [40.2], "lon": [7.7]}), "cubic")
    np.testing.assert_array_equal(like.U.squeeze(), found.U)
    with pytest.raises(SphpipeError, match="'U' is not on the grid of 'T'"):
        sphpipe.evaluate(data, lat=40, lon=7, variable=["T", "U"])
    with pytest.raises(SphpipeError, match="nest that moves"):
        data.assign(XLAT=data.XLAT + data.Time, XLONG=data.XLONG + data.Time).sph.interp(
            lat=40, lon=7
        )


def test_stations_beside_a_grid_are_no_mesh():
    stations = on(*spiral(9)).rename(lat="station_lat", lon="station_lon")
    grid = field()
    grid.lat.attrs, grid.lon.attrs = NORTH, EAST
    found = xr.Dataset({"t": grid, "measured": stations}).sph.interp(lat=3, lon=4, method="linear")
    xr.testing.assert_equal(found.t, grid.sph.interp(lat=3, lon=4, method="linear"))
    xr.testing.assert_equal(found.measured.variable, stations.variable)


def test_what_is_ambiguous_or_absent_gets_a_message():
    data = on(*displaced(10))
    marks = {"rlat": "grid_latitude", "rlon": "grid_longitude"}
    rotated = data.rename(j="rlat", i="rlon")
    for name, mark in marks.items():
        rotated[name] = (
            name,
            np.arange(rotated.sizes[name]),
            {"units": "degrees", "standard_name": mark},
        )
    xr.testing.assert_equal(at(rotated, [3], [4]), at(data, [3], [4]))
    radians = {name: np.radians(data[name].variable.copy()).data for name in ("lat", "lon")}
    for bad, options, message in [
        (rotated.drop_vars(["lat", "lon"]), {}, "Pass the Dataset"),
        (data.drop_vars(["lat", "lon"]), {}, "give mesh="),
        (
            data.assign_coords({k: (data.dims, x) for k, x in radians.items()}),
            {},
            "radians or degrees",
        ),
        (data, {"mesh": on(*displaced(12))}, "10 along 'j'"),
        (data, {"mesh": on(*spiral(9))}, "no latitudes and longitudes for the sizes"),
        (data, {"degree": 5}, "takes no degree"),
        (bay("fvcom").isel(node=slice(20)), {}, "names nodes beyond"),
    ]:
        with pytest.raises(SphpipeError, match=message):
            at(bad, [3], [4], **options)


FILES = {
    "ctorca": ("sosstsst", "nav_lat", "nav_lon", 1),
    "pop": ("t", "lat2d", "lon2d", 1),
    "mm5_d1": ("TERRAIN", "lat", "lon", 3),
    "camse_unstructured_grid": ("T850", "lat", "lon", 1),
    "triangular_grid_ICON": ("S", "clat", "clon", 1),
    "ctcbay": ("depth", "lat", "lon", 10),
}


@QUIET
@pytest.mark.parametrize("name", FILES)
def test_a_models_file_gives_its_own_values_and_converges(data, name):
    path, (variable, *names, scale) = data / f"meshes/{name}.nc", FILES[name]
    model = xr.open_dataset(path, decode_times=False)
    lat, lon = (model[x].values.astype(float) for x in names)
    lat, lon = np.degrees([lat, lon]) if "ICON" in name else (lat, lon)
    own = model[variable].values.reshape(-1, lat.size)
    for method in "nearest", "linear", "cubic":
        options = {"variable": variable, "method": method, "outside": "nan"}
        found = sphpipe.evaluate(path, lat=lat.ravel(), lon=lon.ravel(), **options)
        np.testing.assert_array_equal(found.reshape(own.shape)[~np.isnan(own)], own[~np.isnan(own)])
    # A field of half the wavelength is as the same field on a mesh of twice the spacing.
    wet = np.random.default_rng(0).choice(np.flatnonzero(~np.isnan(own[0])), 5000)
    near = vectors(lat, lon).reshape(-1, 3)[wet] + np.random.default_rng(1).normal(
        0, 0.02 / scale**2, (5000, 3)
    )
    points, errors, centre = angles(near), [], near.mean(axis=0)
    for wave in 2 * scale, 4 * scale:
        model["known"] = model[names[0]].dims, known(lat, lon, wave, centre)
        found = [
            at(model, *points, x).known - known(*points, wave, centre) for x in ("linear", "cubic")
        ]
        assert found[0].notnull().mean() > 0.6
        errors.append([np.sqrt((each**2).mean()) for each in found])
    orders = np.log2(np.divide(*errors[::-1]))
    assert (orders > [1.6, 3.2]).all(), orders
    assert errors[0][1] < errors[0][0] / 10
