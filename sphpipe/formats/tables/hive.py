"""Columns that a dataset keeps in the names of its folders, as in ``year=2024/``."""

import re
from urllib.parse import unquote

import pyarrow as pa

from sphpipe.coordinates.buffers import scalar

_NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_of(folder: str) -> dict[str, str | None]:
    """The columns that a relative path sets."""
    pairs = (part.split("=", 1) for part in folder.split("/") if "=" in part)
    return {unquote(name): None if text == _NULL else unquote(text) for name, text in pairs}


def partition_fields(folders: list[str]) -> list[pa.Field]:
    """The columns that any of the paths sets: integers where that loses nothing, else text."""
    whole: dict[str, bool] = {}
    for folder in folders:
        for name, text in partition_of(folder).items():
            fits = text is None or re.fullmatch("0|-?[1-9][0-9]{0,17}", text) is not None
            whole[name] = whole.get(name, True) and fits
    return [pa.field(name, pa.int64() if fits else pa.string()) for name, fits in whole.items()]


def partition_column(text: str | None, kind: pa.DataType, rows: int) -> pa.Array:
    """A column that holds one value throughout."""
    if text is None:
        return pa.nulls(rows, kind)
    return pa.repeat(scalar(text.encode()), rows).cast(pa.string()).cast(kind)
