import json
import pickle

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.options import Options
from tests.grids.interpolant import cardinals, interpolate
from tests.oracle import direct_sum, random_coefficients

rough = pytest.mark.filterwarnings("ignore:.*has not died away")


def sampled_of(data, eps=1e-7, oversampling=2.0, degree=None):
    return sample_grid(data, Options(eps=eps, oversampling=oversampling, degree=degree), "grid")


def labelled(values, centred=False):
    rows, columns = values.shape[-2:]
    lat = -90 + (np.arange(rows) + centred / 2) * 180 / (rows - 1 + centred)
    coords = {"lat": lat, "lon": np.arange(columns) * 360 / columns}
    return xr.DataArray(values, coords, (*"abc"[: values.ndim - 2], "lat", "lon"))


def synthesised(degree=10, shape=(41, 80)):
    data = labelled(np.zeros(shape))
    c, s = random_coefficients(degree, 1)
    return data.copy(data=direct_sum(c, s, data.lat.values[:, None], data.lon.values))


def stored(sampled, rows=None):
    sampler, rows = sampled.sampler, sampled.grid.lat.nodes() if rows is None else rows
    return np.array([layer for run in sampler.batches() for layer in sampler.sample(run, rows)])


def series_on(grid, c, s):
    lat, lon = (axis.degrees(axis.nodes()) for axis in (grid.lat, grid.lon))
    return direct_sum(c, s, lat[:, None], lon)


@settings(max_examples=60)
@given(
    st.integers(0, 9),
    st.tuples(st.integers(2, 20), st.integers(2, 40)),
    st.tuples(*[st.booleans()] * 6),
    st.integers(-3600, 3600),
    st.sampled_from([1e-3, 1e-7, 1e-12]),
)
def test_every_layout_gives_the_series_it_was_made_from(degree, spare, flags, start, eps):
    centred, southward, westward, repeats, wraps, transposed = flags
    steps, columns = degree + spare[0], 2 * degree + spare[1] + 1
    lat = -90 + (np.arange(steps + 1 - centred) + centred / 2) * 180 / steps
    lat = -lat if southward else lat
    lon = start / 10 + np.arange(columns + repeats) * (-360 if westward else 360) / columns
    lon = lon % 360 if wraps else lon
    c, s = random_coefficients(degree, steps)
    data = xr.DataArray(direct_sum(c, s, lat[:, None], lon), {"lat": lat, "lon": lon})
    sampled = sampled_of(data.T if transposed else data, eps)
    assert sampled.description.degree == degree
    assert sampled.grid.lon.origin == lon[0]
    # The source's own longitudes are rounded to 6e-14°.
    allowed = sampled.source_error + sampled.node_error + 2e-15 * degree * np.abs(data.values).max()
    assert np.abs(stored(sampled) - series_on(sampled.grid, c, s)).max() <= allowed
    assert sampled.node_error < 1e-13 * sampled.least_peak


@rough
@settings(max_examples=80)
@given(
    st.tuples(st.integers(2, 20), st.integers(3, 30)),
    st.booleans(),
    st.sampled_from([1.0, 1e-3, 1e-5, 1e-8]),
    st.sampled_from([1e-3, 1e-7, 1e-12]),
    st.floats(1.2, 4),
)
def test_the_sampled_keeps_its_promises_for_any_values(shape, centred, noise, eps, oversampling):
    values = 1 + noise * np.random.default_rng(shape).normal(size=(2, *shape))
    sampled = sampled_of(labelled(values, centred), eps, oversampling)
    grid, period = sampled.grid, sampled.grid.lat.period
    rows = np.arange(-period - 2, period + 2)
    found = stored(sampled, rows)
    truth = [interpolate(layer, centred, grid, rows) for layer in values]
    assert np.abs(found - truth).max() <= sampled.source_error + sampled.node_error

    inside = stored(sampled)
    assert 0.5 * np.abs(inside).max() <= sampled.least_peak <= np.abs(inside).max()
    assert np.abs(found).max() <= sampled.most_peak
    assert sampled.source_error <= eps / 4 * sampled.least_peak
    assert period / 2 >= max(oversampling * sampled.band[0], 8)
    assert grid.lon.count / 2 >= oversampling * sampled.band[1]
    folded, turned = grid.fold(rows)
    mirrored = np.roll(inside[:, folded[turned]], grid.lon.count // 2, axis=-1)
    assert np.abs(found[:, turned] - mirrored).max() <= sampled.pole_error


def test_rough_integers_are_reproduced_with_a_warning():
    values = np.random.default_rng(0).integers(-128, 128, (9, 16), dtype="i1")
    with pytest.warns(SphpipeWarning, match="between them are not fixed by the data"):
        sampled = sampled_of(labelled(values))
    assert np.abs(stored(sampled)[0, ::2, ::2] - values).max() <= sampled.node_error


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("rows", [36, 37])
def test_a_mask_of_one_hemisphere_is_not_taken_for_rounding(rows, centred):
    grid = labelled(np.ones((rows, 72)), centred)
    with pytest.warns(SphpipeWarning, match="not died away"):
        sampled_of(grid * np.sign(grid.lat.round(6)))


@pytest.mark.parametrize(
    ("save", "floor"),
    [
        (lambda x: (x + 190).astype("f4"), 2.0**-16 / 12**0.5),
        (lambda x: (x + 190).astype("f4").astype("f8"), 2.0**-16 / 12**0.5),
        (lambda x: x.round(2), 0.01 / 12**0.5),
        (lambda x: ((x / 0.003).round() * 0.003 + 250).astype("f4"), 0.003 / 12**0.5),
        (lambda x: (x * 10).round().astype("i2"), 1 / 12**0.5),
    ],
)
def test_rounding_is_measured_as_noise_and_gives_no_warning(save, floor):
    provenance = sampled_of(save(synthesised()), eps=1e-12).description.provenance
    assert provenance.band_limit == 10
    assert provenance.noise_floor == pytest.approx(floor, rel=0.25)


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1e200])
def test_the_size_of_the_values_does_not_matter(scale):
    sampled = sampled_of(synthesised() * scale)
    assert sampled.band == ((10, 10) if scale else (0, 0))
    assert sampled.description.degree == sampled.band[0]


def test_only_an_axis_that_is_too_coarse_is_refined():
    assert stored(sampled_of(synthesised(shape=(24, 30)))).shape == (1, 24, 40)
    assert stored(sampled_of(synthesised(shape=(14, 46)))).shape == (1, 21, 46)


def test_a_degree_cuts_the_spectrum_and_says_how_much():
    c, s = random_coefficients(10, 1)
    data = synthesised()
    lat, lon = np.radians(data.lat), np.radians(data.lon)
    extra = 0.3 * np.cos(14 * lat) + 0.2 * np.cos(lat) ** 2 * np.cos(12 * lon)
    with pytest.warns(SphpipeWarning, match="degree 10 changes values by up to 0.5, "):
        sampled = sampled_of(data + extra, degree=10)
    assert (sampled.description.degree, sampled.description.provenance.band_limit) == (10, 14)
    assert np.abs(stored(sampled) - series_on(sampled.grid, c, s)).max() < 1e-12


def test_cutting_only_noise_is_silent_and_narrows_the_band():
    assert sampled_of(synthesised().astype("f4"), eps=1e-10, degree=10).band == (10, 10)


@pytest.mark.parametrize("degree", [-1, 2.5])
def test_an_impossible_degree_is_refused(degree):
    with pytest.raises(InputError, match="whole number"):
        sampled_of(labelled(np.ones((3, 4))), degree=degree)


@pytest.mark.parametrize(
    ("gap", "attrs"),
    [
        (np.nan, {}),
        (-np.inf, {}),
        (9.969209968386869e36, {}),
        (-999.0, {"_FillValue": -999.0}),
        (1e20, {"missing_value": np.float32(1e20)}),
    ],
)
def test_missing_values_are_refused_with_their_place(gap, attrs):
    data = labelled(np.ones((2, 5, 8), "f4")).assign_attrs(attrs)
    data[1, 1, 2] = gap
    with pytest.raises(InputError, match=r"a\[1\]: missing.*1 of 40.*-45°, longitude 90°"):
        sampled_of(data.sortby("lat", ascending=False))


def test_packed_values_are_unpacked():
    data = labelled(np.full((5, 8), 6, "i2")).assign_attrs(scale_factor=0.5, add_offset=10.0)
    sampled = sampled_of(data)
    assert stored(sampled) == pytest.approx(13)
    assert sampled.description.attrs == {}
    assert "scale_factor" in data.attrs


def test_a_repeated_column_may_differ_by_rounding_only():
    data = xr.DataArray(np.ones((3, 5), "f4"), {"lat": [-90, 0, 90], "lon": [0, 90, 180, 270, 360]})
    data[1, -1] = 1 + 2.0**-23
    assert stored(sampled_of(data)) == pytest.approx(1)
    data[1, -1] = 1.001
    with pytest.raises(InputError, match=r"disagree: 1 and 1\.001"):
        sampled_of(data)


def test_other_dimensions_and_attributes_carry_over():
    sizes = np.arange(12.0).reshape(2, 3, 2)
    time = np.array(["2020-01", "2020-02", "2020-03"], "M8[ns]")
    data = labelled(sizes[..., None, None] * np.ones((5, 8))).rename("t")
    data = data.assign_coords(a=("a", np.array(["007", None]), {"axis": "Z"}), b=time)
    data.attrs = {"units": "K", "range": np.arange(2), "bad": np.nan, "object": object()}
    sampled = sampled_of(data.transpose("a", "lon", "b", "lat", "c"))
    description = sampled.description
    a, b, c = description.dimensions
    assert (a.labels.tolist()[0], a.labels.dtype.kind, a.attrs) == ("007", "U", {"axis": "Z"})
    assert (b.labels == time).all()
    assert (c.name, c.size, c.labels) == ("c", 2, None)
    assert (description.name, description.units) == ("t", "K")
    assert json.loads(json.dumps(description.attrs)) == {"range": [0, 1]}
    assert stored(pickle.loads(pickle.dumps(sampled)))[:, 0, 0] == pytest.approx(sizes.ravel())


def test_the_checksum_follows_values_and_coordinates_but_not_chunks():
    def checksum(data):
        return sampled_of(data).description.provenance.source_checksum

    data = labelled(np.ones((2, 5, 8)))
    assert checksum(data) == checksum(data.chunk(a=1))
    others = [data * 2, data.assign_coords(lon=data.lon + 1), data.assign_coords(a=[1, 2])]
    assert len({checksum(other) for other in [data, *others]}) == 4


def test_dask_input_is_read_once_and_a_batch_at_a_time(monkeypatch):
    monkeypatch.setattr("sphpipe.grids.recognition.layers._BATCH_BYTES", 3 * 5 * 8 * 8)
    values = np.arange(10.0).reshape(2, 5, 1, 1) * np.ones((5, 8))
    reads = []

    def note(block):
        reads.append(int(block.flat[0]))
        return block

    lazy = dask.array.from_array(values, (1, 2, 5, 8)).map_blocks(note, meta=values[:0])
    sampled = sampled_of(labelled(lazy))
    # The layer with the peak is read again.
    assert reads == [0, 2, 4, 5, 7, 9, 9]
    assert [len(batch) for batch in sampled.sampler.batches()] == [2, 2, 1, 2, 2, 1]
    assert stored(sampled)[:, 0, 0] == pytest.approx(np.arange(10))


def test_egm96_grid_gives_nga_check_points(data):
    sampled = sampled_of(read_grid(locate(data / "geoid/egm96_15.gtx")), oversampling=1.2)
    assert 370 <= sampled.description.degree <= 385
    lat, lon, nga = np.loadtxt(data / "geoid/nga_egm96_points.csv", delimiter=",", skiprows=1).T
    grid = sampled.grid
    (values,) = stored(sampled, np.arange(grid.lat.period))
    y, x = (
        cardinals(axis.period, (degrees - axis.origin) / axis.step).astype(float)
        for axis, degrees in ((grid.lat, lat), (grid.lon, lon))
    )
    found = ((y @ values) * x).sum(axis=1)
    exact = [-31.6292, -2.9660, -43.5720, 15.8678, 50.0650, 17.3295]
    assert found == pytest.approx(exact, abs=1e-4)
    assert found == pytest.approx(nga, abs=4e-3)


@rough
@pytest.mark.parametrize("seed", range(30))
def test_unrounded_values_are_not_taken_for_packed_ones(seed):
    values = np.random.default_rng(seed).normal(size=(19, 36))
    assert sampled_of(labelled(values)).description.provenance.noise_floor < 1e-14


@rough
@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("eps", [1e-3, 1e-12])
def test_a_built_field_reproduces_rough_values_at_their_nodes(centred, eps):
    data = labelled(np.random.default_rng(0).normal(size=(2, 16, 32)), centred)
    field = sphpipe.build(data, eps=eps)
    found = field.evaluate(lat=data.lat.values[:, None], lon=data.lon.values)
    assert np.abs(found - data.values).max() <= field.error_bound
