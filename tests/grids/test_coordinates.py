import numpy as np
import pytest
import xarray as xr

from sphpipe.errors import InputError
from sphpipe.grids.recognition.axes import find_coordinates

A, B = [1.0, 2.0], [3.0, 4.0, 5.0]


def find(coords):
    return find_coordinates(xr.DataArray(np.zeros((2, 3)), coords, ("a", "b")), "grid")


@pytest.mark.parametrize(
    "names", [("Lat", "LON"), ("latitude", "Long"), ("lat_0", "lon_0"), ("y", "x")]
)
def test_usual_names_are_found_in_any_case(names):
    lat, lon = find({names[0]: ("b", B), names[1]: ("a", A)})
    assert (lat.name, lon.name) == names


def test_cf_attributes_come_before_names():
    lat, lon = find(
        {
            "a": ("a", A, {"units": "degree_N"}),
            "b": ("b", B, {"standard_name": "longitude"}),
            "lat": ("b", B),
        }
    )
    assert (lat.name, lon.name) == ("a", "b")


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        ({}, r"no latitude among the coordinates \(none\)"),
        ({"lat": ("a", A, {"standard_name": "grid_latitude"}), "lon": ("b", B)}, "no latitude"),
        ({"lat": ("a", A), "Latitude": ("b", B)}, "could each be the latitude"),
        ({"lat": (("a", "b"), [B, B[::-1]]), "y": ("a", A), "x": ("b", B)}, "2 dimensions"),
    ],
)
def test_unclear_coordinates_are_refused(coords, message):
    with pytest.raises(InputError, match=message):
        find(coords)
