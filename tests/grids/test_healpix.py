"""HEALPix maps in and out, against healpy and xdggs."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe.grids.healpix import Healpix
from sphpipe.sources.from_healpix import LEAST_EIGENVALUE
from tests.oracle import direct_sum
from tests.solid_oracle import scattered

NSIDE = 8
POINTS = {name: x for name, x in scattered(None, 300).items() if name != "height"}


def sky(degree=2 * NSIDE, nside=NSIDE, seed=0):
    """A map by healpy in ring order, and its true values at the points."""
    alm = np.random.default_rng(seed).normal(size=(hp.Alm.getsize(degree), 2)) @ [1, 1j]
    alm[: degree + 1] = alm[: degree + 1].real
    c, s = sphpipe.read_model(alm).to_arrays(normalization="4pi", csphase=False)
    return hp.alm2map(alm, nside, lmax=degree), direct_sum(c, s, **POINTS)


def bilinear(values, lat, lon):
    return hp.get_interp_val(values, lon, lat, lonlat=True)


@pytest.mark.parametrize(
    ("nside", "nested"), [(1, False), (1, True), (3, False), (2, True), (16, True), (16, False)]
)
def test_the_centres_are_healpys(nside, nested):
    pixels = np.arange(12 * nside**2)
    lon, lat = hp.pix2ang(nside, pixels, nest=nested, lonlat=True)
    np.testing.assert_allclose(
        Healpix(nside, nested).centres(pixels), [lat, lon], rtol=0, atol=1e-12
    )


@pytest.mark.parametrize("nside", [1, 2, 3, 4, 8, 16, 64])
def test_the_allowance_for_the_smallest_eigenvalue_holds(nside):
    from ducc0 import healpix, sht
    from scipy.sparse.linalg import LinearOperator, eigsh

    degree = int(2.5 * nside)
    options = healpix.Healpix_Base(nside, "RING").sht_info() | {"lmax": degree, "spin": 0}
    scales = np.full((degree + 1) * (degree + 2), np.sqrt(2))
    scales[: 2 * degree + 2] = 1

    def normal(x):
        values = sht.synthesis(alm=(x / scales).view(complex)[None], **options)
        y = (
            sht.adjoint_synthesis(map=values, **options)[0].view(float)
            * scales
            * np.pi
            / (3 * nside**2)
        )
        y[1 : 2 * degree + 2 : 2] = x[1 : 2 * degree + 2 : 2]
        return y

    matrix = LinearOperator((len(scales),) * 2, normal)
    assert (
        eigsh(matrix, 1, which="SA", tol=1e-3, v0=np.sin(np.arange(len(scales)) ** 2.0))[0][0]
        > LEAST_EIGENVALUE
    )


@pytest.mark.parametrize("degree", [0, 5, 2 * NSIDE, 5 * NSIDE // 2])
def test_a_band_limited_map_comes_back_far_closer_than_by_bilinear_interpolation(degree):
    values, truth = sky(degree)
    field = sphpipe.build(values)
    error = np.abs(field.evaluate(**POINTS) - truth).max()
    assert error <= field.error_bound <= 1e-7 * float(abs(field.to_xarray()).max()) * (1 + 1e-6)
    assert field.degree == degree
    assert field.error_estimate < 1e-11 * np.abs(values).max()
    assert not degree or 1000 * error < np.abs(bilinear(values, **POINTS) - truth).max()


def sources(values, folder):
    nested, numbers = (
        hp.reorder(values, r2n=True),
        np.random.default_rng(0).permutation(len(values)),
    )

    def mapped(data, **attrs):
        crs = (), 0, {"grid_mapping_name": "healpix", **attrs}
        return xr.Dataset({"t": ("cell", data, {"grid_mapping": "crs"}), "crs": crs})

    def cells(**attrs):
        coords = {"cell_ids": ("cells", numbers, {"grid_name": "healpix", **attrs})}
        return xr.DataArray(nested[numbers], coords, "cells", "t")

    hp.write_map(folder / "ring.fits", [values, values, values], dtype=float, column_units="K")
    hp.write_map(folder / "nest.fits.gz", nested, nest=True, dtype=float, partial=True)
    mapped(nested, refinement_level=3, indexing_scheme="nested").to_netcdf(folder / "cf.nc")
    cells(level=3, indexing_scheme="nested").to_netcdf(folder / "xdggs.nc")
    yield from ((path, {}) for path in sorted(folder.iterdir()))
    yield nested, {"format": "healpix-nested"}
    yield xr.DataArray(values), {"format": "healpix"}
    yield mapped(nested, healpix_nside=NSIDE, healpix_order="nest").chunk(100), {}
    yield mapped(values, refinement_level=3, indexing_scheme="ring"), {}
    yield cells(nside=NSIDE, nest=True), {}


def test_every_way_to_give_a_map_gives_the_same_values(tmp_path):
    values = sky()[0]
    expected = sphpipe.build(values).evaluate(**POINTS)
    for source, options in sources(values, tmp_path):
        np.testing.assert_array_equal(sphpipe.build(source, **options).evaluate(**POINTS), expected)


def test_float32_is_no_reason_for_a_warning_and_layers_and_derivatives_work():
    (first, truth), (second, other) = sky(10), sky(10, seed=1)
    maps = np.array([first, second], "f4")
    field = sphpipe.build(maps, format="healpix")
    assert field.degree == 10
    assert np.abs(field.evaluate(**POINTS) - [truth, other]).max() < 1e-6 * np.abs(maps).max()
    z = hp.pix2vec(NSIDE, np.arange(len(first)))[2]
    found = sphpipe.evaluate(z, **POINTS, derivative="laplacian", radius=1)
    assert np.abs(found + 2 * np.sin(np.radians(POINTS["lat"]))).max() < 2e-7


@pytest.mark.filterwarnings("ignore:.*got no value")
@pytest.mark.parametrize("kind", ["unseen", "float32", "masked", "absent"])
def test_a_gap_is_never_a_value_and_the_rest_is_healpys_bilinear(kind):
    values, gaps = sky()[0], np.arange(12 * NSIDE**2) % 17 == 0
    attrs = {"grid_name": "healpix", "level": 3, "indexing_scheme": "ring"}
    source = {
        "unseen": np.where(gaps, hp.UNSEEN, values),
        "float32": np.where(gaps, hp.UNSEEN, values).astype("f4"),
        "masked": np.ma.array(values, mask=gaps),
        "absent": xr.DataArray(
            values[~gaps], {"cell_ids": ("cells", np.flatnonzero(~gaps), attrs)}, "cells"
        ),
    }[kind]
    found, belt = sphpipe.build(source).evaluate(**POINTS), np.abs(POINTS["lat"]) < 41
    expected = bilinear(np.where(gaps, np.nan, values), **POINTS)
    belt &= POINTS["lat"] != 0
    np.testing.assert_allclose(
        found[belt], expected[belt], atol=1e-5 if kind == "float32" else 1e-11
    )
    assert np.nanmax(np.abs(found)) <= np.abs(values).max() + 1e-5
    assert np.isfinite(sphpipe.build(source, gaps="fill").evaluate(lat=[90, -90], lon=7)).all()


def test_a_vector_is_right_across_the_pole():
    lon, lat = np.radians(hp.pix2ang(32, np.arange(12 * 32**2), lonlat=True))
    crs = (), 0, {"grid_mapping_name": "healpix", "refinement_level": 5, "indexing_scheme": "ring"}
    wind = xr.Dataset(
        {"u": ("cell", -np.sin(lon)), "v": ("cell", -np.sin(lat) * np.cos(lon))}, {"crs": crs}
    )
    east, north = sphpipe.evaluate(wind, lat=90, lon=45, vector=("u", "v"))
    assert (east, north) == pytest.approx((-(0.5**0.5),) * 2, abs=1e-3)


def test_wmap_warns_and_its_masked_copy_has_gaps(data):
    whole, masked = sorted((data / "healpix").glob("wmap*.fits"), key=lambda path: len(path.name))
    with pytest.warns(sphpipe.SphpipeWarning, match=r"not died away.*degree 80.*misses the pixels"):
        field = sphpipe.build(whole)
    residual = field.to_healpix(32).values - hp.read_map(whole)
    assert (field.name, field.error_estimate) == (
        "I_STOKES",
        pytest.approx(np.sqrt(np.mean(residual**2)), 1e-4),
    )
    with pytest.warns(sphpipe.SphpipeWarning, match="got no value"):
        back = sphpipe.build(masked).to_healpix(32).values
    given = hp.read_map(masked)
    assert np.isnan(back[given < -1e30]).all()
    assert 0.38 < np.isnan(back).mean() < 0.5
    assert np.nanmin(back) >= given[given > -1e30].min() - 1e-9
    with pytest.raises(sphpipe.SphpipeError, match=r"Q_STOKES.*spin 2"):
        sphpipe.build(whole, variable="Q_STOKES")


@pytest.mark.parametrize("nest", [False, True])
def test_to_healpix_is_lazy_and_taken_by_healpy_and_xdggs(tmp_path, nest):
    import xdggs

    values = sky()[0]
    field = sphpipe.build(values)
    lazy = field.to_healpix(NSIDE, nest)
    assert lazy.chunks
    hp.write_map(tmp_path / "m.fits", lazy, nest=nest, dtype=float)
    assert np.abs(hp.read_map(tmp_path / "m.fits") - values).max() <= field.error_bound
    centres = xdggs.decode(lazy.to_dataset()).dggs.cell_centers()
    there = field.evaluate(lat=centres.latitude.values, lon=centres.longitude.values)
    assert np.abs(there - lazy.values).max() <= 2 * field.error_bound
    lazy.to_netcdf(tmp_path / "m.nc")
    assert sphpipe.build(tmp_path / "m.nc", eps=1e-5).name == field.name


def test_the_commands_take_a_map(tmp_path, run, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values, truth = sky()
    hp.write_map("sky.fits", values, dtype=float)
    pd.DataFrame(POINTS).to_csv("points.csv", index=False)
    assert run("eval", "sky.fits", "points.csv", "--name", "t", "-o", "out.csv").code == 0
    assert np.abs(pd.read_csv("out.csv").t - truth).max() < 1e-7 * np.abs(values).max()
    for flags in [], ["--degree", "5"], ["--method", "linear"]:
        assert run("build", "sky.fits", "sky.zarr", "--overwrite", *flags).code == 0
        done = run("verify", "sky.zarr", "--source", "sky.fits")
        assert (done.code, done.err) == (0, "")
    assert run("info", "sky.zarr").code == 0


def test_what_is_in_doubt_is_refused(tmp_path):
    values, whole = sky()[0], tmp_path / "whole.fits"
    hp.write_map(whole, [values] * 3, dtype=float, column_names=["T", "Q", "U"])
    (tmp_path / "cut.fits").write_bytes(whole.read_bytes()[:9000])
    field = sphpipe.build(values)
    labelled = field.to_healpix(2).drop_vars("crs")

    def stating(**attrs):
        return labelled.assign_coords(cell_ids=labelled.cell_ids.assign_attrs(attrs))

    cases = {
        "smoother in nested order": lambda: sphpipe.build(hp.reorder(values, r2n=True)),
        "12 × nside²": lambda: sphpipe.build(values[1:], format="healpix"),
        "spin 2": lambda: sphpipe.build(whole, variable="U"),
        "cut short": lambda: sphpipe.build(tmp_path / "cut.fits"),
        "other order": lambda: sphpipe.build(whole, format="healpix-nested"),
        "no method but": lambda: sphpipe.build(values, method="cubic"),
        "mixed levels": lambda: sphpipe.build(stating(indexing_scheme="nuniq")),
        "authalic": lambda: sphpipe.build(stating(ellipsoid="WGS84")),
        "distinct pixel numbers": lambda: sphpipe.build(stating(level=0)),
        "up to 8,192": lambda: sphpipe.build(stating(level=14)),
        "power of 2": lambda: field.to_healpix(3, nest=True),
        "nside=0": lambda: field.to_healpix(0),
    }
    for message, call in cases.items():
        with pytest.raises(sphpipe.SphpipeError, match=message):
            call()


def test_the_hash_that_names_a_lazy_array_is_not_read_as_a_unit():
    name = "getitem-94ee5de00ad0d7a9cafe6d09103a95cf"
    lazy = xr.DataArray([10.0], dims="point", name=name).chunk()
    field = sphpipe.build(sky()[0])
    assert field.evaluate(lat=lazy, lon=lazy).values[0] == field.evaluate(lat=10, lon=10)
