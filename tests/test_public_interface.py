"""What users may rely on. A change here breaks their code or is a new promise: make it by hand."""

import inspect

import pytest
import typer.main
import xarray as xr

import sphpipe
from sphpipe.cli.main import app

NAMES = "Field Model SphpipeError SphpipeWarning __version__ build open_field read_model"
FUNCTIONS = {
    "build": (
        "(source, store=None, *, eps=1e-07, quantity=None, degree=None, min_degree=0, "
        "heights=None, ellipsoid=None, tide_system=None, gm=None, radius=None, "
        "correction=None, correction_units='m', offset=0.0, mean=None, smoothing=None, "
        "love_numbers=None, epochs=None, variable=None, vector=None, format=None, method=None, "
        "region=None, tolerance=None, compact=False, kernel='needlet', oversampling=None, "
        "overwrite=False, storage_options=None)"
    ),
    "open_field": "(store, *, storage_options=None)",
    "read_model": (
        "(source, *, format=None, normalization=None, csphase=None, kind=None, gm=None, "
        "radius=None, tide_system=None, variable=None, lmax=None, mmax=None, "
        "storage_options=None)"
    ),
}
# None marks an attribute.
CLASSES = {
    "Field": {
        "assign": (
            "(table, *, lat=None, lon=None, height=None, time=None, angle_format=None, "
            "date_format=None, name=None, eps=None, "
            "plan='auto', threads=None)"
        ),
        "degree": None,
        "error_bound": None,
        "evaluate": "(*, lat, lon, height=None, time=None, eps=None, plan='auto', threads=None)",
        "load": "()",
        "name": None,
        "plot": (
            "(*, kind='map', region=None, layer=None, height=None, time=None, points=None, ax=None)"
        ),
        "to_xarray": "()",
        "units": None,
    },
    "Model": {
        "at": "(time)",
        "body": None,
        "c": None,
        "csphase": None,
        "degree": None,
        "epoch": None,
        "from_arrays": (
            "(c, s, *, normalization='4pi', csphase=False, kind=None, name='', units='', gm=None,"
            " radius=None, tide_system=None, body=None)"
        ),
        "gm": None,
        "kind": None,
        "name": None,
        "normalization": None,
        "radius": None,
        "s": None,
        "tide_system": None,
        "time_span": None,
        "units": None,
    },
    "sph": {
        "interp": "(*, lat=None, lon=None, time=None, eps=1e-07, **dims)",
    },
}
COMMANDS = {
    "sphpipe": "--version",
    "build": (
        "SOURCES STORE --compact --correction --correction-units --csphase --degree "
        "--ellipsoid --epochs --eps --format --gm --heights --kernel --kind --love-numbers --mean "
        "--method --min-degree --normalization --offset --oversampling --overwrite --quantity"
        " --radius --region --scheduler --smoothing --storage-option --tide-system --time "
        "--tolerance --variable --vector --workers"
    ),
    "eval": (
        "STORE POINTS --angle-format "
        "--date-format --encoding --eps --height --lat --lon --name --output/-o "
        "--overwrite --plan --scheduler --sheet --storage-option --time --verbose/-v --workers"
    ),
    "info": "STORE --storage-option",
    "verify": (
        "STORE --correction --degree --mean --points --scheduler --source --storage-option "
        "--workers"
    ),
    "plot": (
        "STORE --height --kind --lat --layer --lon --output/-o --overwrite --points --region "
        "--storage-option --time"
    ),
    "demo": "--degree --picture --points --workers",
}


def signature(function):
    """Names, kinds and defaults of the parameters, without the types."""
    parameters = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    """Each public name of a class, with its signature if it is called."""
    names = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    found = {name: getattr(kind, name, None) for name in names if not name.startswith("_")}
    return {name: signature(x) if inspect.isroutine(x) else None for name, x in found.items()}


def flags(command):
    """Arguments in capitals and in their order, then the options."""
    arguments = [p.name.upper() for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p.param_type_name == "option"]
    return " ".join(arguments + sorted("/".join(p.opts + p.secondary_opts) for p in options))


def classes():
    return {"Field": sphpipe.Field, "Model": sphpipe.Model, "sph": type(xr.DataArray().sph)}


def test_the_package_offers_these_names_and_no_others():
    assert sorted(sphpipe.__all__) == dir(sphpipe) == NAMES.split()
    assert all(hasattr(sphpipe, name) for name in sphpipe.__all__)
    assert issubclass(sphpipe.SphpipeError, Exception)
    assert issubclass(sphpipe.SphpipeWarning, Warning)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_signature(name):
    assert signature(getattr(sphpipe, name)) == FUNCTIONS[name]


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_keeps_its_members_and_their_signatures(name):
    assert members(classes()[name]) == CLASSES[name]


def test_datasets_have_the_same_accessor_as_arrays():
    assert type(xr.Dataset().sph) is type(xr.DataArray().sph)


def test_the_commands_keep_their_arguments_and_flags():
    group = typer.main.get_command(app)
    commands = {"sphpipe": group, **group.commands}
    assert {name: flags(command) for name, command in commands.items()} == COMMANDS
