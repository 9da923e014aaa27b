"""What the commands do with the options of a source, beyond passing them on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sphpipe.cli.flags import Given
from sphpipe.errors import InputError
from sphpipe.options import UNSTATED, option
from sphpipe.sources.options import Options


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
    from sphpipe.cli.love_numbers import read_love_numbers
    from sphpipe.files.locate import locate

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
