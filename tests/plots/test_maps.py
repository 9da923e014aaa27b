import numpy as np
import pytest

import sphpipe
from sphpipe.plots.maps import new_axes
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(6, 0)


def test_a_map_shows_the_values_in_their_places_with_units():
    field = sphpipe.build(sphpipe.Model.from_arrays([C, -C], [S, -S], units="$m_"))
    axes = field.plot(region=(170, -170, -5, 5), layer="1", ax=new_axes(True))
    axes.figure.draw_without_rendering()
    (image,) = axes.images
    assert (list(image.get_extent()), image.origin) == ([170, 190, -5, 5], "lower")
    assert abs(image.get_array()[0, -1] + direct_sum(C, S, -4.99, 189.99)) <= field.error_bound
    assert image.colorbar.ax.get_ylabel() == "$m_"


@pytest.mark.parametrize(("mean", "centred"), [(0, True), (100, False)])
def test_colours_are_centred_on_zero_only_for_both_signs(mean, centred):
    c = np.where(np.indices(C.shape)[0] == 0, mean * np.eye(7), C)
    low, high = (
        sphpipe.build(sphpipe.Model.from_arrays(c, S)).plot(ax=new_axes(True)).images[0].get_clim()
    )
    assert (low == -high) == centred


def test_the_command_writes_a_picture_and_replaces_none_unasked(run, tmp_path):
    sphpipe.build(sphpipe.Model.from_arrays(C, S), tmp_path / "a.zarr", region=(0, 40, 30, 60))
    arguments = "plot", tmp_path / "a.zarr", "-o", tmp_path / "map.png"
    assert run(*arguments).code == 0
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in run(*arguments).err
    assert "does not pick" in run(*arguments, "--overwrite", "--layer", "up").err
