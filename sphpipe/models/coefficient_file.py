"""Writing a model as text that pyshtools and `read_model` read: ICGEM's or SHTOOLS' format."""

from __future__ import annotations

import gzip
import re
from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING

from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.files.output import written

if TYPE_CHECKING:
    from sphpipe.models.model import Model

_OTHER_FORMATS = (".shc", ".cof", ".egm", ".wmm", ".nc", ".npy", ".npz", ".zarr", ".zip", ".fits")


def check_name(target: Location, is_gravity: bool) -> bool:
    """Whether the name asks for ICGEM's format. Raises if the model cannot be written so."""
    name = target.name.lower().removesuffix(".gz")
    if name.endswith(_OTHER_FORMATS):
        raise InputError(f"{target}: cannot write this format. End it in .txt, .sh or .gfc.")
    if name.endswith(".gfc") and not is_gravity:
        raise InputError(
            f"{target}: ICGEM's format is for a gravity model with its GM and radius. End the name "
            "in .txt."
        )
    return name.endswith(".gfc")


def write_model(model: Model, target: Location) -> None:
    """Write the file, whole or not at all."""
    is_gravity = bool(model.kind == "gravity" and model.gm and model.radius)
    icgem = check_name(target, is_gravity)
    normalization = "schmidt" if model.kind == "magnetic" else "4pi"
    c, s = model.to_arrays(normalization=normalization, csphase=False)
    if c.ndim > 2:
        raise InputError(
            f"A file holds one series, and this model has {c.shape[:-2]}. Write each alone."
        )
    header = _icgem_header(model) if icgem else _shtools_header(model, is_gravity)
    with written(target) as file:
        packed = target.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", fileobj=file, mtime=0) if packed else nullcontext(file) as out:
            out.write("".join(f"{line}\n" for line in header).encode())
            for n in range(model.degree + 1):
                pairs = enumerate(zip(c[n, : n + 1].tolist(), s[n, : n + 1].tolist(), strict=True))
                line = "gfc {} {} {:.16e} {:.16e}\n" if icgem else "{}, {}, {:.16e}, {:.16e}\n"
                out.write("".join(line.format(n, m, *pair) for m, pair in pairs).encode())


def _one_word(text: str) -> str:
    return re.sub(r"\s+", "_", text.strip())


def _icgem_header(model: Model) -> Iterator[str]:
    entries = {
        "product_type": "gravity_field",
        "modelname": _one_word(model.name) or "unnamed",
        "body": model.body and _one_word(model.body),
        "earth_gravity_constant": f"{model.gm:.16e}",
        "radius": f"{model.radius:.16e}",
        "max_degree": str(model.degree),
        "errors": "no",
        "norm": "fully_normalized",
        "tide_system": model.tide_system,
    }
    yield "begin_of_head"
    yield from (f"{key:24}{value}" for key, value in entries.items() if value)
    yield "end_of_head"


def _shtools_header(model: Model, is_gravity: bool) -> Iterator[str]:
    if is_gravity:
        yield f"{model.radius:.16e}, {model.gm:.16e}, 0.0, {model.degree}"
    elif model.kind == "magnetic" and model.radius:
        yield f"{model.radius:.16e}, {model.degree}"
    elif model.kind == "magnetic":
        yield "# Degree, order, g, h: Schmidt semi-normalised"
    else:
        yield "# Degree, order, C, S: 4pi-normalised, without the Condon-Shortley phase"
