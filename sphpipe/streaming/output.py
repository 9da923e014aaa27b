"""Where the result goes, and in which form."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.formats.tables.dataset import check_replaceable


class Form(Enum):
    """The file format of the result."""

    CSV = auto()
    GZIPPED_CSV = auto()
    PARQUET = auto()
    DATASET = auto()
    WORKBOOK = auto()
    GEOPARQUET = auto()
    GEOPACKAGE = auto()
    GEOJSON = auto()


_ENDINGS = {
    Form.DATASET: ("/",),
    Form.CSV: (".csv", ".tsv", ".txt"),
    Form.GZIPPED_CSV: (".csv.gz", ".tsv.gz", ".txt.gz"),
    Form.WORKBOOK: (".xlsx", ".xlsm"),
    Form.GEOPARQUET: (".geoparquet",),
    Form.GEOPACKAGE: (".gpkg",),
    Form.GEOJSON: (".geojson",),
}
_NOT_WRITTEN = (
    *(".gz", ".bz2", ".xz", ".zst", ".zip"),
    *(".xls", ".xlsb", ".ods", ".json", ".nc", ".zarr"),
)


@dataclass(frozen=True)
class Target:
    """A file or folder that may be written."""

    location: Location
    form: Form


def choose_target(
    output: str | None,
    from_dataset: bool,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None = None,
) -> Target | None:
    """The target that ``-o`` names, or None for standard output."""
    if output in (None, "-", "/dev/stdout"):
        return None
    assert output is not None
    location = locate(output, storage_options)
    location.check_writable()
    form = _form(output, from_dataset)
    if location.is_folder():
        if form is not Form.DATASET:
            raise InputError(
                f"{location} is a folder. Name a file, or end the name in / for a Parquet dataset."
            )
        taken = bool(location.keys())
        if taken:
            check_replaceable(location)
    else:
        if form is Form.DATASET and location.exists():
            raise InputError(f"{location} is a file, and a dataset needs a folder. Choose another.")
        # An empty file has nothing to lose, and devices and pipes count as such.
        taken = location.exists() and location.size() > 0
    if taken and not overwrite:
        raise InputError(f"{location} exists. Pass --overwrite to replace it.")
    return Target(location, form)


def _form(output: str, from_dataset: bool) -> Form:
    name = output.lower()
    for form, endings in _ENDINGS.items():
        if name.endswith(endings):
            return form
    if name.endswith(_NOT_WRITTEN):
        raise InputError(
            f"{locate(output)}: cannot write this format. End it in .csv, .csv.gz, .parquet, "
            ".xlsx, .gpkg or .geojson."
        )
    if from_dataset:
        return Form.DATASET
    return Form.PARQUET if name.endswith((".parquet", ".parq", ".pq")) else Form.CSV
