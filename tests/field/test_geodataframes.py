import numpy as np
import pytest

import sphpipe
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(8, 0)


def test_assign_takes_a_geodataframe_in_degrees():
    geopandas = pytest.importorskip("geopandas")
    field = sphpipe.build(sphpipe.Model.from_arrays(C, S))
    points = geopandas.points_from_xy([100, 20], [3, -40])
    table = geopandas.GeoDataFrame({"id": ["007", "8"]}, geometry=points, crs=4326)
    result = field.assign(table)
    assert (type(result), list(result)) == (type(table), ["id", "geometry", "series"])
    assert np.abs(result.series - direct_sum(C, S, [3, -40], [100, 20])).max() <= field.error_bound
    with pytest.raises(ValueError, match="to_crs"):
        field.assign(table.to_crs(3857))
