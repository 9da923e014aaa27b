"""Find a model file's format from its content, and hand it to that format's reader."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.files.location import Location, PathOrUrl
from sphpipe.formats.archive import unpacked
from sphpipe.formats.models import grace, icgem, igrf, plain, shc, wmm
from sphpipe.formats.models.request import Request
from sphpipe.formats.text import Text
from sphpipe.models.model import Model
from sphpipe.models.normalization import checked_csphase, checked_normalization

HEAD_BYTES = 1 << 16
"""How much of a file is looked at to tell its format."""


@dataclass(frozen=True)
class _Format:
    description: str
    recognizes: Callable[[bytes], bool]
    read: Callable[[Request], Model]


# Tried in order, so the format with the fewest marks of its own comes last.
_FORMATS = {
    "icgem": _Format("ICGEM .gfc", icgem.recognizes, icgem.read),
    "grace": _Format("GRACE level 2", grace.recognizes, grace.read),
    "igrf": _Format("IGRF table", igrf.recognizes, igrf.read),
    "wmm": _Format("WMM .COF", wmm.recognizes, wmm.read),
    "shc": _Format("geomagnetic .shc", shc.recognizes, shc.read),
    "plain": _Format("lines of n m C S", plain.recognizes, plain.read),
}


def read_model(
    source: PathOrUrl | Location,
    *,
    format: str | None = None,
    normalization: str | None = None,
    csphase: bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Model:
    """Read spherical-harmonic coefficients from a file.

    Parameters
    ----------
    source : str or path
        A static ICGEM model, or text with lines ``n m C S [σC σS]``.
    format : {"icgem", "plain"}, optional
        By default it is found from the content.
    normalization : {"4pi", "schmidt", "ortho", "unnorm"}, optional
        For a file that does not state it; "4pi" by default. See `Model.from_arrays`.
    csphase : bool, optional
        Whether the functions include the Condon–Shortley factor (−1)^m; by default they do not.
    storage_options : mapping, optional
        Options for the file system that holds the source.

    Returns
    -------
    Model
        With the coefficients as they are in the file. Absent degrees 0 and 1 are zero.

    Raises
    ------
    SphpipeError
        If the file is unreadable, damaged or incomplete, or an option contradicts its header.
    """
    choices = " or ".join(f"{name!r} ({entry.description})" for name, entry in _FORMATS.items())
    if format is not None and (not isinstance(format, str) or format.lower() not in _FORMATS):
        raise InputError(f"Unknown model format {format!r}. Choose {choices}.")
    normalization = None if normalization is None else checked_normalization(normalization)
    csphase = None if csphase is None else checked_csphase(csphase)

    location = unpacked(locate(source, storage_options))
    with location.open() as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise InputError(f"{location} is empty. Fetch it again, or name another file.")
    name = format.lower() if format else _format_of(head)
    if name is None:
        raise InputError(
            f"{location} is not a model in a known format: {choices}. If it should be one, "
            "state the format to learn which line is at fault."
        )
    text = Text.decode(location.read(), str(location))
    return _FORMATS[name].read(Request(text, location.name, normalization, csphase))


def looks_like_model(head: bytes) -> bool:
    """Whether a file whose first `HEAD_BYTES` bytes are these holds coefficients, not a grid."""
    return _format_of(head) is not None


def _format_of(head: bytes) -> str | None:
    text = Text.decode(head).data
    return next((name for name, entry in _FORMATS.items() if entry.recognizes(text)), None)
