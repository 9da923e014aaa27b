"""The option that tells a command how to reach an object store."""

from typing import Annotated, Any

import typer

StorageOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="An fsspec option for URLs. May be repeated."),
]


def storage_options(pairs: list[str] | None) -> dict[str, Any]:
    return dict(pair.partition("=")[::2] for pair in pairs or [])
