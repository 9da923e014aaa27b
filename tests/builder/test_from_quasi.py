import logging

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.grids.recognition import layers
from sphpipe.sources.by_method.quasi import sample_by_method
from sphpipe.sources.options import Options

RNG = np.random.default_rng(0)
LAT = -90 + (np.arange(30) + RNG.uniform(0.2, 0.8, 30)) * 6
LON = (np.arange(59) + RNG.uniform(0.2, 0.8, 59)) * 360 / 59
POINTS = {"lat": np.r_[90, -90, RNG.uniform(-90, 90, 200)], "lon": RNG.uniform(-180, 360, 202)}


def truth(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return (0.3 + np.cos(lat) * np.sin(lon + 1) + 0.5 * np.sin(lat)) ** 5


def grid(lat=LAT, lon=LON, field=truth):
    values = field(lat[:, None].astype(float), lon.astype(float))
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"), attrs={"units": "K"})


def provenance(data, **options):
    return sample_by_method(data, Options(method="quasi", **options), "grid").description.provenance


@pytest.mark.parametrize(
    ("lat", "lon"),
    [
        (LAT, LON),
        (np.r_[90, LAT[::-1], -90], LON[::-1] - 180),
        (np.r_[LAT, 90].astype("f4"), np.r_[0, LON, 360].astype("f4")),
        (RNG.permutation(LAT), np.roll(LON, 7)),
        (np.unique(np.r_[LAT, -10:10:0.25]), np.arange(0, 360, 7)),
    ],
)
def test_an_uneven_grid_of_a_polynomial_gives_the_polynomial(lat, lon):
    field = sphpipe.build(grid(lat, lon), method="quasi")
    assert abs(field.evaluate(**POINTS) - truth(**POINTS)).max() <= field.error_bound < 1e-6
    assert (field.degree, field.units) == (5, "K")


@pytest.mark.parametrize("batch_bytes", [2**25, 2**15])
def test_leading_dimensions_pass_through(monkeypatch, batch_bytes):
    monkeypatch.setattr(layers, "_BATCH_BYTES", batch_bytes)
    scales = xr.DataArray([[1, 2, 3], [4, 5, 6]], {"level": [850, 500]}, ("level", "member"))
    field = sphpipe.build((grid() * scales).transpose("lon", "level", "lat", ...), method="quasi")
    expected = scales.values[..., None] * truth(**POINTS)
    assert abs(field.evaluate(**POINTS) - expected).max() <= field.error_bound


def test_a_wind_across_the_poles_is_reproduced():
    def east(lat, lon):
        return np.cos(np.radians(lat)) - np.sin(np.radians(lat)) * np.cos(np.radians(lon))

    def north(lat, lon):
        return np.sin(np.radians(lon)) + 0 * lat

    wind = xr.Dataset({"u": grid(field=east), "v": grid(field=north)})
    field = sphpipe.build(wind, method="quasi", vector=("u", "v"))
    expected = [east(**POINTS), north(**POINTS)]
    assert abs(field.evaluate(**POINTS) - expected).max() <= field.error_bound


def test_a_large_residual_is_recorded_logged_and_warned_of(caplog):
    noise = grid().copy(data=np.random.default_rng(1).normal(size=(30, 59)))
    with caplog.at_level(logging.INFO, "sphpipe"), pytest.warns(SphpipeWarning) as caught:
        field, residual = sphpipe.build(noise, method="quasi"), provenance(noise).node_residual
    miss = abs(field.evaluate(lat=LAT[:, None], lon=LON) - noise.values).max()
    assert residual == pytest.approx(miss, abs=field.error_bound)
    for text in (caplog.text, *(str(each.message) for each in caught)):
        assert f"at the nodes by up to {miss:.2g} K" in text


def test_the_degree_follows_the_largest_gaps_unless_it_is_given():
    # 12° across the north pole, and 9° in longitude.
    data = grid(np.r_[-88:85:4.0], np.r_[0:352:3.0])
    assert provenance(data).quasi_degrees == [13, 18]
    assert provenance(data, degree=9).quasi_degrees == [9, 9]


def test_the_checksum_is_of_the_users_values_and_nodes():
    sums = [
        provenance(data).source_checksum
        for data in (grid(), grid() + 1, grid().assign_coords(lon=LON + 1))
    ]
    assert len(set(sums)) == 3
    assert provenance(grid(), degree=12).source_checksum == sums[0]


def test_a_degree_too_high_for_the_gaps_is_warned_of_and_then_refused():
    capped = grid(np.r_[-70:71:2.0], np.r_[0:360:2.0])
    with pytest.warns(SphpipeWarning, match="can grow"):
        provenance(capped, degree=24)
    with pytest.raises(InputError, match=r"free in the gaps.*40° in latitude"):
        provenance(capped, degree=70)
    with pytest.raises(InputError, match="more than the nodes fix, 70"):
        provenance(capped, degree=71)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (grid(LAT[10:]), "latitudes leave a gap.*regional"),
        (grid(lon=LON[:40]), "longitudes leave a gap.*regional"),
        (grid(np.radians(LAT), np.radians(LON)), "in degrees"),
        (grid(LAT + 90), "colatitudes"),
        (grid(np.r_[0:91:45]), "gap of 180°"),
        (grid(np.r_[LAT, LAT[3]]), "occur twice"),
        (grid(lon=np.r_[LON, 370]), "more than once round"),
        (grid(lon=np.r_[0, LON, 360], field=np.add), "they disagree"),
        (grid().where(grid().lat != LAT[2]), f"missing values.*latitude {LAT[2]:g}°"),
        (grid().stack(point=("lat", "lon")), "list of points"),
    ],
)
def test_other_grids_are_refused_with_what_was_found(data, message):
    with pytest.raises(InputError, match=f"^grid: .*{message}"):
        provenance(data)
