"""What the commands do with the options of a source, beyond passing them on."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sphpipe.cli.flags import Given
from sphpipe.errors import InputError
from sphpipe.files.location import Location
from sphpipe.options import UNSTATED, option
from sphpipe.sources.options import Options

_MOST_BYTES = 1 << 24
_PERIOD = re.compile(r"\s*(\d{4}[\d.:TZ-]*)\s*,\s*(\d{4}[\d.:TZ-]*)\s*")
_FORM = "Write one line for each degree from 0: the degree and its load Love number k, or k alone."


@dataclass(frozen=True)
class ModelFlags:
    """What a model's file may leave unsaid. A program tells `read_model` instead."""

    kind: str | None = option(
        UNSTATED, "If the file lacks it: gravity or magnetic.", metavar="NAME"
    )
    normalization: str | None = option(
        UNSTATED, "If the file lacks it: 4pi, schmidt, ortho or unnorm.", metavar="NAME"
    )
    csphase: bool = option(UNSTATED, "The file has the Condon–Shortley phase.", default=False)
    source_tide_system: str | None = option(
        UNSTATED, "If the file lacks it: its own tide system.", metavar="NAME"
    )


def source_options(given: Given, storage: Mapping[str, Any]) -> Given:
    """A command's options as `build` takes them."""
    from sphpipe.files.locate import locate

    given = given | {x: given[x][0] for x in ("variable", "quantity") if len(given.get(x, ())) == 1}
    if period := _PERIOD.fullmatch(given.get("mean", "")):
        given = given | {"mean": period.groups()}
    if path := given.get("love_numbers"):
        given = given | {"love_numbers": read_love_numbers(locate(path, storage))}
    return given | {"storage_options": storage}


def as_stated(paths: list[str], options: Options, stated: Given, *flags: str) -> Any:
    """The paths; or their models, if `ModelFlags` are `stated` or other `flags` need models."""
    from sphpipe.models.model import Model
    from sphpipe.sources.choose import open_source

    if not (given := [*(f"--{name.replace('_', '-')}" for name in stated), *flags]):
        return paths
    reading = {name.removeprefix("source_"): value for name, value in stated.items()}
    models = [open_source(path, options, **reading)[0] for path in paths]
    for path, model in zip(paths, models, strict=True):
        if not isinstance(model, Model):
            raise InputError(f"{given[0]} is for models, and {path} is a grid. Drop it.")
    return models


def read_love_numbers(location: Location) -> list[float]:
    """k by degree. Comments after # and a line of column names are skipped."""
    with location.open() as file:
        content = file.read(_MOST_BYTES + 1)
    if len(content) > _MOST_BYTES:
        raise InputError(f"{location} is too large for a table of Love numbers. {_FORM}")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = enumerate(content.decode(encoding, "replace").splitlines(), 1)
    split = ((number, re.findall(r"[^\s,;]+", line.partition("#")[0])) for number, line in lines)
    rows = [(number, words) for number, words in split if words]
    if rows and all(word.strip("\"'")[:1].isalpha() for word in rows[0][1]):
        del rows[0]
    if not rows:
        raise InputError(f"{location} holds no numbers. {_FORM}")
    numbers = []
    for degree, (number, words) in enumerate(rows):
        try:
            *stated, k = (float(word.lower().replace("d", "e")) for word in words)
        except ValueError:
            raise InputError(f"{location}, line {number}: not numbers. {_FORM}") from None
        if len(words) != len(rows[0][1]) or stated not in ([], [degree]):
            raise InputError(f"{location}, line {number}: expected k of degree {degree}. {_FORM}")
        numbers.append(k)
    return numbers
