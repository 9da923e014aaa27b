"""The options that say how a table of points is read."""

from typing import Annotated

import typer

AngleFormat = Annotated[
    str | None,
    typer.Option(metavar="FORMAT", help="How angles are written: radians, ddmm, west, signed…"),
]
Encoding = Annotated[
    str | None, typer.Option(help="The code page of a CSV file, to convert it to UTF-8.")
]
HeightUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="The heights' unit: m, km, ft or us-ft.")
]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a GeoPackage's layer.")
]


def column_option(noun: str) -> typer.models.OptionInfo:
    """The option that chooses a column."""
    return typer.Option(metavar="COLUMN", help=f"The {noun} column, by name or number from 1.")
