import numpy as np
import pandas as pd
import pytest

import sphpipe
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)


def test_assign_takes_a_geodataframe_in_its_own_system():
    geopandas = pytest.importorskip("geopandas")
    field = sphpipe.build(sphpipe.Model.from_arrays(C, S))
    points = geopandas.points_from_xy([100, 20], [3, -40])
    table = geopandas.GeoDataFrame({"id": ["007", "8"]}, geometry=points, crs=4326)
    result = field.assign(table)
    assert (type(result), list(result)) == (type(table), ["id", "geometry", "series"])
    assert np.abs(result.series - direct_sum(C, S, [3, -40], [100, 20])).max() <= field.error_bound
    projected = field.assign(table.to_crs(3857)).series
    assert np.abs(projected - direct_sum(C, S, [3, -40], [100, 20])).max() <= field.error_bound


@pytest.fixture(scope="module")
def point_mass():
    return sphpipe.Model.from_arrays([[1]], [[0]], kind="gravity", gm=4e14, radius=6e6)


def summit(crs):
    geopandas = pytest.importorskip("geopandas")
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([87], [28], [8820]), crs=crs)


def test_z_is_the_height_if_it_is_known_to_be_ellipsoidal(point_mass):
    field = sphpipe.build(point_mass, quantity="potential", heights=(0, 9000), ellipsoid="sphere")
    for result in (field.assign(summit(4979)), field.assign(summit(4326), height="geometry.z")):
        assert list(result) == ["geometry", "potential"]
        assert abs(result.potential[0] - 4e14 / 6_008_820) <= field.error_bound
    # The second has heights above the geoid.
    for crs in (4326, "EPSG:4326+5773"):
        with pytest.raises(sphpipe.SphpipeError, match=r'height="geometry\.z"'):
            field.assign(summit(crs))


def test_a_store_without_heights_says_that_it_passes_over_any(point_mass):
    field = sphpipe.build(point_mass, quantity="potential", ellipsoid="sphere")
    with pytest.warns(sphpipe.SphpipeWarning, match=r"'geometry\.z' is not used"):
        field.assign(summit(4979))
    with pytest.warns(sphpipe.SphpipeWarning, match="'Elevation_m' is not used"):
        field.assign(pd.DataFrame({"lat": [1], "lon": [2], "zone": [3], "Elevation_m": [4]}))
