import pickle

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.errors import InputError
from sphpipe.formats.grids.read_grid import looks_like_grid, read_grid
from tests.formats.grids.samples import LAT, LON, VALUES, grib, grib_sample, saved

editions = pytest.mark.parametrize("edition", [1, 2])


@editions
def test_messages_in_any_order_stack_by_time_and_level(tmp_path, lazy, edition):
    content = b"".join(
        grib(edition, VALUES + level + day, level=level, dataDate=20200100 + day, dataTime=0)
        + bytes(7)
        for level in (850, 500)
        for day in (3, 1, 2)
    )
    grid = pickle.loads(pickle.dumps(read_grid(saved(tmp_path, content))))
    assert grid.chunks == ((1, 1, 1), (1, 1), (5,), (8,))
    np.testing.assert_array_equal(grid.sel(time="2020-01-03", level=500), VALUES + 503)
    np.testing.assert_array_equal([*grid.latitude, *grid.longitude], [*LAT, *LON])
    assert grid.encoding["scale_factor"] == 2**-10  # 39 / 65535, up to a power of two
    assert [path.name for path in tmp_path.iterdir()] == ["field"]


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (VALUES.T, {"jPointsAreConsecutive": 1}),
        ([row[:: (-1) ** i] for i, row in enumerate(VALUES)], {"alternativeRowScanning": 1}),
        (
            VALUES[::-1],
            {
                "jScansPositively": 1,
                "latitudeOfFirstGridPointInDegrees": -90,
                "latitudeOfLastGridPointInDegrees": 90,
            },
        ),
    ],
)
def test_each_order_of_scanning_puts_values_at_their_nodes(tmp_path, stored, keys):
    grid = read_grid(saved(tmp_path, grib(2, stored, **keys)))
    np.testing.assert_array_equal(grid.sel(latitude=LAT, longitude=LON), VALUES)


@editions
def test_only_the_bitmap_makes_gaps(tmp_path, edition):
    grid = read_grid(saved(tmp_path, grib(edition, bitmapPresent=1, missingValue=3)))
    np.testing.assert_array_equal(grid, np.where(VALUES == 3, np.nan, VALUES))
    assert read_grid(saved(tmp_path, grib(edition, VALUES + 9999)))[0, 0] == 9999


def test_an_octahedral_grid_is_a_list_of_points(tmp_path):
    import eccodes

    rows = np.r_[20:52:4, 48:16:-4]
    handle = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib2")
    lat = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(16)[0]))[::-1]
    eccodes.codes_set_key_vals(handle, {"N": 8, "Nj": 16, "numberOfDataPoints": int(rows.sum())})
    eccodes.codes_set_array(handle, "pl", rows)
    eccodes.codes_set(handle, "latitudeOfFirstGridPointInDegrees", lat[0])
    eccodes.codes_set(handle, "latitudeOfLastGridPointInDegrees", lat[-1])
    eccodes.codes_set(handle, "longitudeOfLastGridPointInDegrees", 352.5)
    eccodes.codes_set_values(handle, np.arange(rows.sum(), dtype=float))
    grid = read_grid(saved(tmp_path, eccodes.codes_get_message(handle)))
    eccodes.codes_release(handle)
    np.testing.assert_array_equal(grid, np.arange(rows.sum()))
    np.testing.assert_allclose(grid.latitude, np.repeat(lat, rows), atol=1e-10)
    np.testing.assert_allclose(
        grid.longitude, np.concatenate([np.arange(n) * 360 / n for n in rows])
    )


def test_variable_settles_a_mixed_file(tmp_path):
    other = grib(2, VALUES + 1, typeOfLevel="hybrid")
    content = grib_sample("sh_sfc_grib1") + grib() + other + grib(1, VALUES + 2, shortName="u")
    location = saved(tmp_path, content)
    assert looks_like_grid(location, content)
    with pytest.raises(InputError, match=r"Choose from: t_isobaricInhPa\w*, t_hybrid\w*, u "):
        read_grid(location)
    np.testing.assert_array_equal(read_grid(location, "u"), VALUES + 2)


def test_the_second_field_of_one_message_is_not_lost(tmp_path):
    first, second = grib(shortName="u"), grib(2, VALUES + 1, shortName="v")
    start = 16
    while second[start + 4] != 4:
        start += int.from_bytes(second[start : start + 4])
    both = first[16:-4] + second[start:]
    location = saved(tmp_path, first[:8] + (16 + len(both)).to_bytes(8) + both)
    np.testing.assert_array_equal(read_grid(location, "v"), VALUES + 1)


@editions
def test_spherical_harmonics_are_a_model(tmp_path, edition):
    content = grib_sample(f"sh_ml_grib{edition}")
    location = saved(tmp_path, content)
    assert not looks_like_grid(location, content)
    with pytest.raises(InputError, match="read_model"):
        read_grid(location)


@editions
def test_no_message_is_passed_over(tmp_path, edition):
    first, second = grib(edition, level=500), grib(edition, level=850)
    for content in (first + second[:-1], first + second[:2], first + b"X" + second[1:] + first):
        with pytest.raises(InputError, match="cut short or damaged"):
            read_grid(saved(tmp_path, content))
    with pytest.raises(InputError, match="missing or repeated"):
        read_grid(saved(tmp_path, first + second + grib(edition, level=500, dataDate=19990101)))


PLANE = {"Nx": 9, "Ny": 7, "jScansPositively": 1, "DxInMetres": 5e4, "DyInMetres": 5e4}
PLANE |= {"latitudeOfFirstGridPointInDegrees": 45, "longitudeOfFirstGridPointInDegrees": 5}
CONE = {"Latin1InDegrees": 40, "Latin2InDegrees": 50, "LaDInDegrees": 40, "LoVInDegrees": 10}
MERCATOR = {"Ni": 9, "Nj": 7, "DiInMetres": 5e4, "DjInMetres": 5e4, "LaDInDegrees": 20}
MERCATOR |= {"jScansPositively": 1, "orientationOfTheGridInDegrees": 0}
MERCATOR |= {"latitudeOfFirstGridPointInDegrees": 15, "longitudeOfFirstGridPointInDegrees": 178}
POLE = {"latitudeOfSouthernPoleInDegrees": -40, "longitudeOfSouthernPoleInDegrees": 10}


def projected(sample, keys):
    """A message, and the latitudes, longitudes and values that ecCodes reads from it."""
    import eccodes

    handle = eccodes.codes_grib_new_from_samples(sample)
    for key, value in (keys | {"bitsPerValue": 16}).items():
        eccodes.codes_set(handle, key, value)
    count = eccodes.codes_get(handle, "Ni") * eccodes.codes_get(handle, "Nj")
    eccodes.codes_set_values(handle, np.arange(float(count)))
    arrays = [eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes", "values")]
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content, *arrays


@pytest.mark.parametrize(
    ("sample", "keys"),
    [
        ("rotated_ll_pl_grib2", POLE),
        ("rotated_ll_pl_grib1", POLE),
        ("polar_stereographic_pl_grib2", PLANE | {"LaDInDegrees": 60}),
        ("GRIB2", {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6} | PLANE | CONE),
        ("GRIB2", {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6} | MERCATOR),
    ],
)
def test_a_projected_grid_has_its_nodes_where_eccodes_puts_them(tmp_path, sample, keys):
    content, lat, lon, values = projected(sample, keys)
    field = sphpipe.build(str(saved(tmp_path, content)), method="nearest")
    np.testing.assert_array_equal(field.evaluate(lat=lat, lon=lon), values)


@pytest.mark.parametrize("mode", range(0, 256, 16))
@pytest.mark.parametrize(
    ("sample", "keys"),
    [
        ("polar_stereographic_pl_grib2", PLANE | {"LaDInDegrees": 60}),
        ("GRIB2", {"gridDefinitionTemplateNumber": 30, "shapeOfTheEarth": 6} | PLANE | CONE),
        ("GRIB2", {"gridDefinitionTemplateNumber": 10, "shapeOfTheEarth": 6} | MERCATOR),
    ],
)
def test_a_projected_grid_is_read_in_any_order_of_scanning(tmp_path, sample, keys, mode):
    """By WMO's flag table 3.4, from the first point."""
    usual = read_grid(saved(tmp_path, projected(sample, keys)[0]))
    grid = read_grid(saved(tmp_path, projected(sample, keys | {"scanningMode": mode})[0]))
    west, north, by_column, alternating = (bool(mode & bit) for bit in (128, 64, 32, 16))
    line, along = np.divmod(np.arange(63), 7 if by_column else 9)
    along = np.where(alternating & (line % 2 == 1), along.max() - along, along)
    row, column = (along, line) if by_column else (line, along)
    x = usual.x.values[0] + 5e4 * column * (-1 if west else 1)
    y = usual.y.values[0] + 5e4 * row * (1 if north else -1)
    found = grid.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest", tolerance=50)
    np.testing.assert_array_equal(found, np.arange(63))


def test_alternating_rows_of_a_rotated_grid_are_turned(tmp_path):
    usual = read_grid(saved(tmp_path, projected("rotated_ll_pl_grib2", POLE)[0]))
    keys = POLE | {"alternativeRowScanning": 1}
    grid = read_grid(saved(tmp_path, projected("rotated_ll_pl_grib2", keys)[0]))
    usual[1::2] = usual.values[1::2, ::-1]
    xr.testing.assert_equal(grid, usual)


def test_lagged_members_stack_by_step(tmp_path):
    member = {"productDefinitionTemplateNumber": 1, "dataTime": 0}
    content = b"".join(
        grib(2, VALUES + 100 * k + step, **member, number=k, dataDate=20240101 + k, step=step)
        for k in range(3)
        for step in (240, 480)
    )
    grid = read_grid(saved(tmp_path, content)).sel(number=2, step=np.timedelta64(10, "D"))
    np.testing.assert_array_equal(grid, VALUES + 440)
    assert grid.reference_time == np.datetime64("2024-01-03")


def test_accumulations_that_end_together_stack_by_period(tmp_path):
    content = b"".join(
        grib(2, VALUES + start, stepType="accum", stepRange=f"{start}-12") for start in (0, 6)
    )
    grid = read_grid(saved(tmp_path, content))
    np.testing.assert_array_equal(grid.sel(period=np.timedelta64(6, "h")), VALUES + 6)
    np.testing.assert_array_equal(grid.sel(period=np.timedelta64(12, "h")), VALUES)


def test_pressures_between_whole_hectopascals_keep_their_labels(tmp_path):
    keys = {"scaleFactorOfFirstFixedSurface": 0}
    levels = [grib(2, **keys, scaledValueOfFirstFixedSurface=x) for x in (40, 150, 250, 85000)]
    assert read_grid(saved(tmp_path, b"".join(levels))).level.values.tolist() == [
        0.4,
        1.5,
        2.5,
        850,
    ]
