"""What users' code relies on: the public names, and how they are called."""

import inspect
from operator import attrgetter

import pytest
import xarray as xr

import sphpipe

SIGNATURES = {
    "build": "(source, store=None, *, eps=1e-07, quantity=None, degree=None, min_degree=0, "
    "heights=None, ellipsoid=None, tide_system=None, gm=None, radius=None, correction=None, "
    "correction_units='m', offset=0.0, mean=None, smoothing=None, love_numbers=None, "
    "variable=None, vector=None, format=None, method=None, region=None, tolerance=None, "
    "compact=False, kernel='needlet', oversampling=None, overwrite=False, storage_options=None)",
    "open_field": "(store, *, storage_options=None)",
    "read_model": "(source, *, format=None, normalization=None, csphase=None, kind=None, gm=None, "
    "radius=None, tide_system=None, variable=None, lmax=None, mmax=None, storage_options=None)",
    "Model.from_arrays": "(c, s, *, normalization='4pi', csphase=False, kind=None, name='', "
    "units='', gm=None, radius=None, tide_system=None, body=None)",
    "Model.at": "(self, time)",
    "Field.evaluate": "(self, *, lat, lon, height=None, time=None, eps=None, plan='auto', "
    "threads=None)",
    "Field.assign": "(self, table, *, lat=None, lon=None, height=None, time=None, name=None, "
    "eps=None, plan='auto', threads=None)",
    "Field.load": "(self)",
    "Field.to_xarray": "(self)",
    "Field.plot": "(self, *, region=None, layer=None, height=None, time=None, ax=None)",
}


def public(thing):
    return " ".join(name for name in dir(thing) if not name.startswith("_"))


def without_types(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))


def test_there_are_these_public_names_and_no_others():
    assert public(sphpipe) == "Field Model SphpipeError SphpipeWarning build open_field read_model"
    assert public(sphpipe.Field) == (
        "assign degree error_bound evaluate load name plot to_xarray units"
    )
    assert public(sphpipe.Model.from_arrays([[1]], [[0]])) == (
        "at body c csphase degree epoch from_arrays gm kind name normalization radius s "
        "tide_system time_span units"
    )


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_order_and_defaults(name):
    assert without_types(attrgetter(name)(sphpipe)) == SIGNATURES[name]


def test_the_accessor_has_only_interp():
    accessor = xr.DataArray(0).sph
    assert public(accessor) == "interp"
    assert without_types(accessor.interp) == "(*, lat, lon, time=None, eps=1e-07)"
