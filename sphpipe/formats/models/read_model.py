"""Find a model file's format from its content, and hand it to that format's reader."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from sphpipe.errors import InputError, warn
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.formats.archive import read_lines, unpacked
from sphpipe.formats.catalogue.resolve import resolve
from sphpipe.formats.models import (
    geographiclib,
    geomag,
    grace,
    grgs,
    headerless,
    icgem,
    igrf,
    objects,
    shadr,
    shc,
    shtools,
    spectral_grib,
    wmm,
)
from sphpipe.formats.models.model_file import ModelFile
from sphpipe.formats.number_scan import MAX_LINE_BYTES
from sphpipe.formats.text import Text
from sphpipe.models.model import Model

HEAD_BYTES = 1 << 16
"""How much of a file is looked at to tell its format."""


@dataclass(frozen=True)
class _Format:
    description: str
    recognises: Callable[[bytes], bool]
    read: Callable[[ModelFile], Model]


# Tried in order, so the format with the fewest marks of its own comes last.
_FORMATS = {
    "icgem": _Format("ICGEM .gfc", icgem.recognises, icgem.read),
    "grace": _Format("GRACE level 2", grace.recognises, grace.read),
    "grgs": _Format("GRGS", grgs.recognises, grgs.read),
    "geographiclib": _Format(".egm or .wmm", geographiclib.recognises, geographiclib.read),
    "igrf": _Format("IGRF table", igrf.recognises, igrf.read),
    "wmm": _Format("WMM .COF", wmm.recognises, wmm.read),
    "geomag": _Format("Geomag 7.0 .COF", geomag.recognises, geomag.read),
    "shc": _Format("geomagnetic .shc", shc.recognises, shc.read),
    "shadr": _Format("PDS SHADR", shadr.recognises, shadr.read),
    "shtools": _Format("text below a line of constants", shtools.recognises, shtools.read),
    "plain": _Format("lines of n m C S", headerless.recognises, headerless.read),
    "nga": _Format("NGA's tables", headerless.recognises, headerless.read_nga),
}
_NAMES = (*_FORMATS, "grib")


def read_model(
    source: Any,
    *,
    format: str | None = None,
    normalization: str | None = None,
    csphase: bool | None = None,
    kind: str | None = None,
    gm: float | None = None,
    radius: float | None = None,
    tide_system: str | None = None,
    variable: str | None = None,
    lmax: int | None = None,
    mmax: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Model:
    """Read spherical-harmonic coefficients from a file, or from another library's object.

    The options from `normalization` to `tide_system` supply what the source does not state.

    Parameters
    ----------
    source : path, URL, name, pyshtools coefficients or complex array
        A file may be packed with gzip or zip. A name is one that ``sphpipe models`` lists, such as
        "egm2008", and may start a download. An array is the ``alm`` of healpy or ducc.
    format : str, optional
        "icgem", "grace", "grgs", "geographiclib", "shc", "igrf", "wmm", "geomag", "shadr",
        "shtools", "nga", "plain" or "grib". By default it is found from the content.
    normalization : {"4pi", "schmidt", "ortho", "unnorm"}, optional
        By default "4pi", or "schmidt" for a magnetic model. See `Model.from_arrays`.
    csphase : bool, optional
        Whether the functions include the Condon–Shortley factor (−1)^m; by default they do not.
    kind : {"gravity", "magnetic"}, optional
    gm, radius : float, optional
        In m³/s² and m.
    tide_system : {"tide_free", "zero_tide", "mean_tide"}, optional
    variable : str, optional
        The short name of a field, for a GRIB file that has several.
    lmax, mmax : int, optional
        The degree or order of an ``alm`` array, if the two differ.
    storage_options : mapping, optional
        Options for the file system that holds the source.

    Returns
    -------
    Model
        In the source's own normalisation.

    Raises
    ------
    SphpipeError
        If the file is unreadable, damaged or incomplete, or an option contradicts the source.
    """
    if format is not None and (not isinstance(format, str) or format.lower() not in _NAMES):
        raise InputError(f"Unknown model format {format!r}. Choose {_choices()}.")
    attributes = checked_attributes(
        normalization=normalization,
        csphase=csphase,
        kind=kind,
        gm=gm,
        radius=radius,
        tide_system=tide_system,
    )
    if (lmax is not None or mmax is not None) and not objects.is_alm(source):
        raise InputError("lmax= and mmax= describe an alm array. To cut a model, build(degree=).")
    if holds_coefficients(source):
        if format is not None or variable is not None:
            raise InputError("format= and variable= are for files, and this is none. Drop them.")
        if objects.is_alm(source):
            return with_attributes(objects.from_alm(source, lmax, mmax), attributes, "An alm array")
        return with_attributes(objects.from_pyshtools(source), attributes, "The pyshtools object")
    if not isinstance(source, str | os.PathLike | Location):
        raise InputError(
            "Expected a path or URL, pyshtools coefficients or a complex alm array, not "
            f"{type(source).__name__}. Real arrays go through Model.from_arrays(), and a list of "
            "files through sphpipe.build()."
        )
    named = resolve(source)
    if named and named.entry.is_grid:
        raise InputError(f"{source} is a grid, and has no coefficients. Pass it to build().")
    location = named.locate() if named else locate(source, storage_options)
    location = geographiclib.header_of(unpacked(location))
    model = _read_file(location, format and format.lower(), variable, attributes)
    if named:
        return with_attributes(named.with_conventions(model, location), attributes, str(source))
    return with_attributes(model, attributes, str(location))


def holds_coefficients(source: object) -> bool:
    """Whether this is an object of another library that `read_model` takes."""
    return objects.is_pyshtools(source) or objects.is_alm(source)


def _read_file(
    location: Location, name: str | None, variable: str | None, attributes: dict[str, Any]
) -> Model:
    with location.open() as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{location} is empty. Fetch it again, or name another file.")
    name = name or ("grib" if spectral_grib.is_grib(head) else _format_of(head))
    if name is None:
        raise InputError(
            f"{location} is not a model in a known format: {_choices()}. If it should be one, "
            "state the format to learn which line is at fault."
        )
    if name == "grib":
        return spectral_grib.read(location, variable)
    if variable is not None:
        raise InputError(f"variable= picks one of several fields, and {location} is one. Drop it.")
    text = Text.decode(read_lines(location, MAX_LINE_BYTES), str(location))
    stated = {key: attributes.get(key) for key in ("normalization", "csphase", "kind", "radius")}
    return _FORMATS[name].read(ModelFile(text, location, **stated))


def _choices() -> str:
    texts = (f"{name!r} ({entry.description})" for name, entry in _FORMATS.items())
    return f"{', '.join(texts)} or 'grib' (spectral GRIB)"


def _format_of(head: bytes) -> str | None:
    text = Text.decode(head).data
    return next((name for name, entry in _FORMATS.items() if entry.recognises(text)), None)


def checked_attributes(**attributes: Any) -> dict[str, Any]:
    """The attributes that the user gave, validated and normalised before any file is read."""
    given = {key: value for key, value in attributes.items() if value is not None}
    # A model of one term holds them to the same rules as any other.
    model = Model.from_arrays([[0.0]], [[0.0]], **given)
    return {key: getattr(model, key) for key in given if getattr(model, key) is not None}


def with_attributes(model: Model, attributes: dict[str, Any], place: str) -> Model:
    """The model with any attributes that it lacked filled in. Raises if one contradicts it."""
    for key, value in attributes.items():
        own = getattr(model, key)
        # A header in km is rounded once more on its way to m.
        close = isinstance(own, float) and math.isclose(own, value, rel_tol=1e-14)
        if own is not None and own != value and not close:
            raise InputError(
                f"{place} has {key} {own!r}, which contradicts {key}={value!r}. Leave the option "
                "out, or correct the source."
            )
    if "gm" in attributes and "magnetic" in (model.kind, attributes.get("kind")):
        warn(f"{place} is a magnetic model, on which gm= has no effect. Drop it.")
    lacking = {key: value for key, value in attributes.items() if getattr(model, key) is None}
    c, s = model._static
    return replace(model, c=c, s=s, **lacking) if lacking else model
