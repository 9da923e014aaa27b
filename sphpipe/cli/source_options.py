"""The options that say what to compute from a source, which ``build`` and ``eval`` share."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from typer import Option

from sphpipe.errors import InputError


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


Quantity = Annotated[
    str | None, _text("NAME", "What to compute from a model, such as geoid, gravity or series.")
]
Degree = Annotated[int | None, Option(help="Leave out all degrees above this.")]
MinDegree = Annotated[int | None, Option(help="Leave out all degrees below this.")]
Epochs = Annotated[
    str | None, _text("DATE,...", "The time of each source, if headers and names lack it.")
]
Variable = Annotated[str | None, _text("NAME", "Which grid of a file that has several.")]
Vector = Annotated[str | None, _text("U,V", "The east and north components of a vector.")]
Method = Annotated[
    str | None,
    _text(
        "NAME",
        "For a grid: nearest, linear, biquadratic, cubic; spherical-needlet, matrix-free, quasi "
        "or circular.",
    ),
]
Gaps = Annotated[
    str | None, _text("nan|fill", "Beside a missing node: no value, or weigh the other nodes.")
]
Derivative = Annotated[
    str | None, _text("NAME", "gradient or laplacian; of a vector, divergence or vorticity.")
]
Format = Annotated[str | None, _text("NAME", "The source's format, if it is not found.")]
Tolerance = Annotated[
    float | None, Option(help="Largest error in the field's units, in place of --eps.")
]
Ellipsoid = Annotated[str | None, _text("NAME", "Such as GRS80 or sphere. Earth's default: WGS84.")]
TideSystem = Annotated[str | None, _text("NAME", "Convert to tide_free, zero_tide or mean_tide.")]
Correction = Annotated[str | None, _text("FILE", "Geoid: the series to add to the height anomaly.")]
CorrectionUnits = Annotated[str | None, _text("m|cm", "Geoid: its units. Default: m.")]
Offset = Annotated[float | None, _text("METRES", "Geoid: add this everywhere.")]
Mean = Annotated[str | None, _text("FILE", "Water height: the model to remove.")]
Smoothing = Annotated[
    float | None, _text("METRES", "Water height: where a Gaussian filter halves.")
]
LoveNumbers = Annotated[str | None, _text("FILE", "Water height: lines of degree and load k.")]
Kind = Annotated[str | None, _text("NAME", "If the file lacks it: gravity or magnetic.")]
Gm = Annotated[float | None, Option(help="If the file lacks it: GM, in m³/s².")]
Radius = Annotated[
    float | None,
    _text("METRES", "A model's radius if its file lacks it, or a derivative's sphere."),
]
Normalization = Annotated[
    str | None, _text("NAME", "If the file lacks it: 4pi, schmidt, ortho or unnorm.")
]
Csphase = Annotated[bool, Option("--csphase", help="The file has the Condon–Shortley phase.")]
SourceTideSystem = Annotated[
    str | None, _text("NAME", "If the file lacks it: its own tide system.")
]

_SEPARATORS = {"heights": "[,/]", "region": "[,/]", "epochs": ",", "vector": ","}
# The flags that tell `read_model` what a file does not, and its names for them.
_STATED = {
    "kind": "kind",
    "normalization": "normalization",
    "csphase": "csphase",
    "source_tide_system": "tide_system",
}


def build_options(arguments: Mapping[str, Any], storage: Mapping[str, Any]) -> dict[str, Any]:
    """The options of `build` among a command's arguments, as it takes them, if they were given."""
    from sphpipe.cli.love_numbers import read_love_numbers
    from sphpipe.files.locate import locate
    from sphpipe.sources.options import PUBLIC_OPTIONS

    given = {k: x for k in PUBLIC_OPTIONS if (x := arguments.get(k)) is not None}
    for name in given.keys() & _SEPARATORS:
        given[name] = tuple(part.strip() for part in re.split(_SEPARATORS[name], given[name]))
    if "love_numbers" in given:
        given["love_numbers"] = read_love_numbers(locate(given["love_numbers"], storage))
    return given | {"storage_options": storage}


def stated_flags(arguments: Mapping[str, Any]) -> list[str]:
    """The flags that were given to say what a model's file does not."""
    return [f"--{name.replace('_', '-')}" for name in _STATED if arguments[name]]


def as_stated(paths: list[str], options: Any, arguments: Mapping[str, Any], *flags: str) -> Any:
    """The paths, or their models if they are read with stated flags, or `flags` need models."""
    from sphpipe.models.model import Model
    from sphpipe.sources.choose import open_source

    if not (given := [*stated_flags(arguments), *flags]):
        return paths
    stated = {option: arguments[name] or None for name, option in _STATED.items()}
    models = [open_source(path, options, **stated)[0] for path in paths]
    for path, model in zip(paths, models, strict=True):
        if not isinstance(model, Model):
            raise InputError(f"{given[0]} is for models, and {path} is a grid. Drop it.")
    return models
