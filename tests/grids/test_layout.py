import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphpipe.errors import InputError
from sphpipe.grids.recognition.layout import Layout, recognise_layout

SAVED = {
    "float64": lambda x: x,
    "float32": lambda x: x.astype("f4"),
    "3 decimals": lambda x: x.round(3),
    "3 decimals, float32": lambda x: x.round(3).astype("f4"),
    "%g": lambda x: np.array([float(f"{value:g}") for value in x]),
}
LAT, LON = np.linspace(-90, 90, 19), np.arange(0.0, 360, 10)


@given(
    st.integers(2, 2200),
    st.integers(3, 4400),
    st.tuples(*[st.booleans()] * 5),
    st.sampled_from([0, -180]),
    st.sampled_from(sorted(SAVED)),
)
def test_rounded_coordinates_give_the_exact_layout(rows, columns, flags, start, saved):
    centred, southward, westward, repeats, wraps = flags
    lat = -90 + (np.arange(rows) + centred / 2) * 180 / (rows - 1 + centred)
    west = start + centred * 180 / columns
    lon = west + np.arange(columns + repeats) * (-360 if westward else 360) / columns
    if wraps:
        lon = (lon + 180) % 360 - 180
    layout = recognise_layout(SAVED[saved](-lat if southward else lat), SAVED[saved](lon), "grid")
    assert layout.west == pytest.approx(lon[0], abs=1e-9)
    assert layout == Layout(rows, columns, layout.west, centred, southward, westward, repeats)


@pytest.mark.parametrize("west", [12.3, -0.001, 725.04])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_an_unusual_first_longitude_is_kept(west, dtype):
    assert recognise_layout(LAT, (west + LON).astype(dtype), "grid").west == west


@pytest.mark.parametrize(
    ("lat", "lon", "message"),
    [
        (LAT[3:-2], LON, "latitudes run from -60° to 70°, so the grid is regional"),
        (LAT, LON[:-1], "longitudes run from 0° to 340°, so the grid is regional"),
        (LAT, LON[:9], "regional"),
        (np.radians(LAT), np.radians(LON), "in degrees"),
        (LAT + 90, LON, "colatitudes"),
        (np.degrees(np.arcsin(np.polynomial.legendre.leggauss(96)[0])), LON[:9], "Gaussian"),
        (np.degrees(np.arcsin(LAT / 90)), LON, 'latitudes are uneven.*method="quasi"'),
        (LAT, LON + 0.3 * (LON == 50), "longitudes are uneven, with steps from 9.7° to 10.3°"),
        (LAT, LON + np.pi * 1e-5 * (LON == 50), 'longitudes are uneven.*method="quasi"'),
        (LAT, np.arange(0.0, 360, 7), 'do not divide 360°.*method="quasi"'),
        (LAT, np.arange(-10.0, 371, 10), "more than once round"),
        (np.roll(LAT, 3), LON, "out of order"),
        (LAT, np.where(LON == 50, np.nan, LON), "finite number"),
        (LAT.astype(str), LON, "finite number"),
        (LAT[:1], LON, "at least 2 latitudes"),
    ],
)
def test_other_grids_are_refused_with_what_was_found(lat, lon, message):
    with pytest.raises(InputError, match=f"^grid: .*{message}"):
        recognise_layout(lat, lon, "grid")
