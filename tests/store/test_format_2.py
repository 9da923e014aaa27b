"""The first stores of format 2. If one fails, mend the reader and leave the store."""

import json
import zipfile

import numpy as np
import pytest

import sphpipe
from tests.store.format_2.make import ARCHIVE, GLOBE, KINDS, grid


@pytest.mark.filterwarnings("ignore:.*got no value")
@pytest.mark.parametrize("kind", KINDS)
def test_an_old_store_gives_the_true_values_and_verifies(tmp_path, kind, run):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(tmp_path, [x for x in archive.namelist() if x.startswith(f"{kind}/")])
    field, (*_, points, values) = sphpipe.open_field(tmp_path / kind), KINDS[kind]
    np.testing.assert_allclose(field.evaluate(**points), values, rtol=0, atol=field.error_bound)
    done = run("verify", tmp_path / kind)
    assert (done.code, done.err) == (0, "")


@pytest.mark.parametrize(
    ("options", "format"),
    [({"kernel": "needlet", "eps": 1e-10}, 1), ({}, 2), ({"method": "linear"}, 2)],
)
def test_a_store_has_the_oldest_format_that_can_hold_it(tmp_path, options, format):
    sphpipe.build(grid(lambda y, x: 1 + 0 * (y + x), *GLOBE), tmp_path / "f", **options)
    root = json.loads((tmp_path / "f/zarr.json").read_text())
    assert root["attributes"]["sphpipe_format"] == format
