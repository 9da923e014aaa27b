"""What users may rely on. A change here breaks their code or is a new promise: make it by hand."""

import importlib
import inspect

import pytest
import typer.main
import xarray as xr

import sphpipe
from sphpipe.cli.main import app

NAMES = (
    "Field Model SphpipeError SphpipeWarning __version__ build convert_heights evaluate fit "
    "open_field read_model"
)
FUNCTIONS = {
    "build": (
        "(source, store=None, *, overwrite=False, quantity=None, heights=None, degree=None, "
        "min_degree=None, derivative=None, epochs=None, ellipsoid=None, tide_system=None, "
        "variable=None, vector=None, method=None, gaps=None, correction=None, "
        "correction_units=None, offset=None, mean=None, replace=None, smoothing=None, "
        "love_numbers=None, "
        "format=None, gm=None, radius=None, eps=None, tolerance=None, region=None, compact=False, "
        "kernel=None, oversampling=None, storage_options=None)"
    ),
    "convert_heights": (
        "(geoid, data, *, to, from_geoid=None, crs=None, height_unit=None, outside='raise', "
        "force=False, keep_type=False, height=None, lat=None, lon=None, x=None, y=None, **options)"
    ),
    "evaluate": (
        "(source, *, lat=None, lon=None, height=None, time=None, x=None, y=None, z=None, "
        "crs=None, geoid=None, geocentric_radius=None, frame=None, "
        "at=None, vertical=None, mesh=None, outside='raise', "
        "plan='auto', threads=None, **options)"
    ),
    "fit": "(*, lat, lon, values, degree, weights=None, damping=0)",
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
            "(table, *, lat=None, lon=None, height=None, time=None, x=None, y=None, z=None, "
            "crs=None, angle_format=None, date_format=None, height_unit=None, "
            "geoid=None, geocentric_radius=None, frame=None, name=None, "
            "outside='raise', eps=None, plan='auto', threads=None)"
        ),
        "degree": None,
        "derivative": "(kind, radius=None)",
        "error_bound": None,
        "error_estimate": None,
        "evaluate": (
            "(*, lat=None, lon=None, height=None, time=None, x=None, y=None, z=None, crs=None, "
            "geoid=None, geocentric_radius=None, frame=None, "
            "outside='raise', eps=None, plan='auto', threads=None)"
        ),
        "load": "()",
        "name": None,
        "plot": (
            "(*, kind='map', region=None, layer=None, height=None, time=None, points=None, ax=None)"
        ),
        "point_function": "()",
        "to_healpix": "(nside, nest=False, *, height=None, time=None)",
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
        "fit_report": None,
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
        "spectrum": "()",
        "tide_system": None,
        "time_span": None,
        "to_arrays": "(*, normalization=None, csphase=None)",
        "to_file": "(path, *, storage_options=None)",
        "units": None,
    },
    "sph": {
        "derivative": "(kind, radius=None, *, vector=None, degree=None)",
        "interp": (
            "(coords=None, method=None, *, lat=None, lon=None, time=None, gaps=None, "
            "outside='nan', eps=1e-07, assume_sorted=False, pressure=None, vertical=None, "
            "degree=None, mesh=None, **dims)"
        ),
        "interp_like": (
            "(other, method=None, *, gaps=None, outside='nan', eps=1e-07, assume_sorted=False)"
        ),
    },
}
# Each public name of `sphpipe.methods`, and each member of its classes. None marks an attribute.
METHODS = {
    "circular": {
        "Basis": "()",
        "Basis.__call__": "(angle)",
        "Basis.coefficients": "(orders)",
        "Basis.condition": "(count)",
        "Basis.eigenvalues": "(count)",
        "Chordal": "()",
        "Chordal.__call__": "(angle)",
        "Chordal.coefficients": "(orders)",
        "Chordal.condition": "(count)",
        "Chordal.eigenvalues": "(count)",
        "Custom": "(function, series=None)",
        "Custom.__call__": "(angle)",
        "Custom.coefficients": "(orders)",
        "Custom.condition": "(count)",
        "Custom.eigenvalues": "(count)",
        "Custom.function": None,
        "Custom.series": None,
        "Interpolant": "(basis, nodes, weights)",
        "Interpolant.__call__": "(angle)",
        "Interpolant.basis": None,
        "Interpolant.nodes": None,
        "Interpolant.weights": None,
        "Poisson": "(rho)",
        "Poisson.__call__": "(angle)",
        "Poisson.coefficients": "(orders)",
        "Poisson.condition": "(count)",
        "Poisson.eigenvalues": "(count)",
        "Poisson.rho": None,
        "error_bound": "(basis, count, order)",
        "fourier_terms": "(basis, values, degree)",
        "interpolate": "(basis, values, nodes=None)",
        "lagrange": "(basis, count)",
        "mean_square_error": "(basis, count, order)",
    },
    "matrix_free": {
        "EquiangularNodes": "(degree)",
        "EquiangularNodes.degree": None,
        "EquiangularNodes.interpolate": "(values)",
        "EquiangularNodes.lat": None,
        "EquiangularNodes.lebesgue_constant": "()",
        "EquiangularNodes.lebesgue_function": "(*, lat, lon)",
        "EquiangularNodes.lon": None,
        "Interpolant": "(terms)",
        "Interpolant.evaluate": "(*, lat, lon)",
        "Interpolant.on_grid": "(*, lat, lon)",
        "Interpolant.terms": None,
        "LobattoNodes": "(degree)",
        "LobattoNodes.degree": None,
        "LobattoNodes.equiangular": "(values)",
        "LobattoNodes.integrate": "(values)",
        "LobattoNodes.interpolate": "(values)",
        "LobattoNodes.lat": None,
        "LobattoNodes.lebesgue_constant": "()",
        "LobattoNodes.lebesgue_function": "(*, lat, lon)",
        "LobattoNodes.lon": None,
        "LobattoNodes.rounding": "()",
    },
    "quasi": {
        "CircleOperator": "(matrix)",
        "CircleOperator.__call__": "(values, angles)",
        "CircleOperator.anywhere": "(angles, degree, weights=None)",
        "CircleOperator.degree": None,
        "CircleOperator.lebesgue_constant": "()",
        "CircleOperator.matrix": None,
        "CircleOperator.mirrored": "(angles, degree, weights=None)",
        "OrthonormalPolynomials": "(alpha, beta)",
        "OrthonormalPolynomials.__call__": "(x)",
        "OrthonormalPolynomials.alpha": None,
        "OrthonormalPolynomials.beta": None,
        "OrthonormalPolynomials.of": "(nodes, weights, count)",
        "QuasiInterpolant": "(coefficients)",
        "QuasiInterpolant.coefficients": None,
        "QuasiInterpolant.equiangular": "(steps, columns)",
        "QuasiInterpolant.on_grid": "(colatitudes, longitudes)",
        "on_sphere": "(values, rows, columns, *, odd=False)",
        "on_torus": "(values, rows, columns)",
    },
    "spherical_needlets": {
        "Cubature": "(rule, steps, columns, west=0.0)",
        "Cubature.angles": None,
        "Cubature.columns": None,
        "Cubature.for_degree": "(rule, degree, tau=2.0)",
        "Cubature.lat": None,
        "Cubature.lon": None,
        "Cubature.order": None,
        "Cubature.rule": None,
        "Cubature.shape": None,
        "Cubature.steps": None,
        "Cubature.weights": None,
        "Cubature.west": None,
        "NeedletKernel": "(degree, tau=1.0, eps=1e-07, dimension=2)",
        "NeedletKernel.__call__": "(angles)",
        "NeedletKernel.degree": None,
        "NeedletKernel.delta": None,
        "NeedletKernel.dimension": None,
        "NeedletKernel.eps": None,
        "NeedletKernel.multipliers": None,
        "NeedletKernel.radius": None,
        "NeedletKernel.steepness": None,
        "NeedletKernel.table": None,
        "NeedletKernel.tau": None,
        "NeedletKernel.top_degree": None,
        "SphericalNeedlets": "(values, cubature, degree, *, eps=1e-07, tau=None)",
        "SphericalNeedlets.evaluate": "(*, lat, lon)",
        "SphericalNeedlets.exact_degree": None,
        "SphericalNeedlets.residual": "()",
        "SphericalNeedlets.with_caps": "(sample)",
    },
    "torus": {
        "PeriodicField": "(values, periods, windows, error_bound)",
        "PeriodicField.error_bound": None,
        "PeriodicField.evaluate": "(*coordinates)",
        "PeriodicField.periods": None,
        "PeriodicField.values": None,
        "PeriodicField.windows": None,
        "from_coefficients": (
            "(coefficients, *, period=6.283185307179586, eps=1e-07, oversampling=2.0)"
        ),
        "from_samples": "(samples, *, degree=None, period=6.283185307179586, eps=1e-07)",
    },
}
COMMANDS = {
    "sphpipe": "--version",
    "build": (
        "SOURCES STORE --compact --correction --correction-units --csphase --degree "
        "--derivative --ellipsoid --epochs --eps --format --gaps --gm --heights --kernel --kind "
        "--love-numbers --mean "
        "--method --min-degree --normalization --offset --oversampling --overwrite --quantity"
        " --radius --region --replace --scheduler --smoothing --source-tide-system "
        "--storage-option --tide-system --time --tolerance --variable --vector --workers"
    ),
    "eval": (
        "SOURCES POINTS --angle-format --at --correction --correction-units --crs --csphase "
        "--date-format --degree --derivative "
        "--ellipsoid --encoding --epochs --eps --format --frame --gaps --geocentric-radius --geoid "
        "--gm --height --height-unit --heights --kind "
        "--lat --lon --love-numbers --mean --mesh --method --min-degree --name --normalization "
        "--offset --output/-o --outside --overwrite --plan --quantity --radius --replace "
        "--scheduler --sheet "
        "--smoothing "
        "--source-tide-system --storage-option --tide-system --time --tolerance --variable "
        "--vector --verbose/-v --vertical --workers --x --y --z"
    ),
    "grid": (
        "SOURCES --correction --correction-units --csphase --degree --derivative --ellipsoid "
        "--epochs --eps --format --frame --gaps --geoid --gm --height --kind --like "
        "--love-numbers --mean --method "
        "--min-degree --name --normalization --offset --output/-o --outside --overwrite --plan "
        "--quantity --radius --region --replace --scheduler --smoothing --source-tide-system "
        "--step "
        "--storage-option --tide-system --time --tolerance --variable --vector --verbose/-v "
        "--workers"
    ),
    "heights": (
        "GEOID INPUTS --angle-format --band --correction --correction-units --crs --degree "
        "--ellipsoid --encoding --force --format --from-geoid --gaps --height --height-unit "
        "--keep-type --lat "
        "--lon --method --offset --output/-o --outside --overwrite --quantity --scheduler --sheet "
        "--storage-option --tide-system --to --tolerance --variable --workers --x --y"
    ),
    "fit": (
        "POINTS --angle-format --damping --degree --encoding --lat --lon --output/-o --overwrite "
        "--scheduler --sheet --storage-option --values --weights --workers"
    ),
    "info": "STORE --storage-option",
    "verify": (
        "STORE --correction --degree --mean --points --replace --scheduler --source "
        "--storage-option --workers"
    ),
    "plot": (
        "STORE --height --kind --lat --layer --lon --output/-o --overwrite --points --region "
        "--storage-option --time"
    ),
    "models": "WORD",
    "cache": "--clear",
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
    return {name: signature(x) if callable(x) else None for name, x in found.items()}


def interface(module):
    """The signature of each name in a module's ``__all__``, and of its classes' members."""
    found = {}
    for name in module.__all__:
        value = getattr(module, name)
        found[name] = signature(value)
        if inspect.isclass(value):
            found |= {f"{name}.{member}": x for member, x in members(value).items()}
            if "__call__" in dir(value):
                found[f"{name}.__call__"] = signature(value.__call__)
    return found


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


def test_methods_offers_these_modules_and_no_others():
    assert importlib.import_module("sphpipe.methods").__all__ == list(METHODS)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_keeps_its_names_and_their_signatures(name):
    assert interface(importlib.import_module(f"sphpipe.methods.{name}")) == METHODS[name]


def test_datasets_have_the_same_accessor_as_arrays():
    assert type(xr.Dataset().sph) is type(xr.DataArray().sph)


def test_the_commands_keep_their_arguments_and_flags():
    group = typer.main.get_command(app)
    commands = {"sphpipe": group, **group.commands}
    assert {name: flags(command) for name, command in commands.items()} == COMMANDS
