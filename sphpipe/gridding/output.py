"""The file of a grid: its format, what that can hold, and writing it whole or not at all."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path, PurePath
from shutil import disk_usage
from typing import Any

import numpy as np

from sphpipe.display import size_text
from sphpipe.errors import AccessError, InputError, Unattainable, warn
from sphpipe.extras import needed
from sphpipe.field.inputs.tables import value_columns
from sphpipe.files.location import Location
from sphpipe.files.output import drafted, drafted_folder
from sphpipe.gridding.bands import Bands
from sphpipe.gridding.nodes import Nodes
from sphpipe.gridding.sheet import Sheet
from sphpipe.models.quantities import RESOLUTIONS
from sphpipe.progress import delayed_progress
from sphpipe.query.accuracy import rounded_up
from sphpipe.query.points import no_value_notice
from sphpipe.sources.options import Options
from sphpipe.store.description import Description

_ZARR_ROOT = "zarr.json"


@dataclass(frozen=True)
class Format:
    """A format of grids.

    Attributes
    ----------
    writer
        The module and function. It takes a `Sheet`, a path and the allowed error, and returns the
        bound in the field's units.
    even, degrees
        Whether it needs evenly spaced nodes, and whether latitudes and longitudes.
    needs
        The extra that it needs, and then its modules.
    """

    title: str
    writer: tuple[str, str]
    even: bool = False
    degrees: bool = False
    needs: tuple[str, ...] = ()


_GEOTIFF = Format(
    "GeoTIFF", ("proj_formats", "write_geotiff"), True, needs=("raster", "rasterio", "pyproj")
)
_GTX = Format("GTX", ("proj_formats", "write_gtx"), True, True)
_ZARR = Format("Zarr", ("cf_formats", "write_zarr"))
_FORMATS = {
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".gtx": _GTX,
    ".nc": Format("NetCDF", ("cf_formats", "write_netcdf"), needs=("netcdf", "h5netcdf", "h5py")),
    ".zarr": _ZARR,
    ".gdf": Format("ICGEM's .gdf", ("gdf", "write_gdf"), True, True),
}


@dataclass(frozen=True)
class Output:
    """Where a grid goes, and in which format."""

    location: Location
    format: Format

    @classmethod
    def of(cls, location: Location, overwrite: bool) -> Output:
        """The output that a name asks for. Raises `InputError` if it must not be written."""
        if (format := _FORMATS.get(PurePath(location.name).suffix.lower())) is None:
            raise InputError(f"{location} names no format. End it in one of {', '.join(_FORMATS)}.")
        for module in format.needs[1:]:
            needed(module, format.needs[0], location, "writing")
        location.check_writable()
        if location.exists():
            if not (_is_own_zarr(location) if format is _ZARR else not location.is_folder()):
                raise InputError(
                    f"{location} exists and is not a grid that this command wrote, so it is never "
                    "replaced. Choose another path."
                )
            if not overwrite:
                raise InputError(f"{location} already exists. Pass --overwrite to replace it.")
        return cls(location, format)

    def fitted(self, nodes: Nodes) -> Nodes:
        """The nodes as the format can state them."""
        if self.format.degrees and nodes.moved:
            assert nodes.system
            raise InputError(
                f"{self.format.title} cannot state the system {nodes.system.name}. Write .tif, .nc "
                "or .zarr."
            )
        return nodes.evened(self.format.title) if self.format.even else nodes

    def write(
        self,
        bands: Bands,
        bound: float,
        name: str | None,
        against: dict[str, str],
        asked: Options,
        client: Any,
    ) -> float:
        """Compute and write the grid of a field with this `bound`, and return the file's own.

        `against` holds the ``geoid`` and ``frame`` that the file must state.
        """
        known = bands.evaluator.description
        known = replace(known, name=name or known.name)
        self._check(known)
        module, function = self.format.writer
        writer: Callable[[Sheet, Path, float], float] = getattr(
            import_module(f"sphpipe.gridding.{module}"), function
        )
        with self._drafted() as path, tempfile.TemporaryFile(dir=path.parent) as scratch:
            _check_room(self.location, path.parent, known.layers * math.prod(bands.nodes.shape))
            sheet = Sheet(scratch, bands.nodes, known, bound, _stated(bands, against))
            with delayed_progress("Gridding") as advance, closing(bands.computed(client)) as made:
                for rows, values in made:
                    sheet.put(rows, values)
                    advance(len(rows) / len(bands.nodes.y))
            if known.provenance.degrees and not asked.states_error:
                usual = RESOLUTIONS.get(known.units, math.inf)
                asked = replace(asked, ceiling=min(asked.ceiling, usual))
            allowed = asked.allowed_error(sheet.peak)
            bound = writer(sheet, path, allowed)
            if self.format is _GTX and asked.states_error and bound > allowed:
                raise Unattainable(
                    f"GTX holds float32, with which the error may be {rounded_up(bound)} m. Allow "
                    "more, or write .tif."
                )
        if sheet.lacking:
            warn(f"{self.location}: {no_value_notice(sheet.lacking, 'node')}")
        return bound

    def _check(self, known: Description) -> None:
        if self.format is _GTX and (known.layers > 1 or known.units != "m"):
            layers = f"{known.layers} layers" if known.layers > 1 else "one layer"
            raise InputError(
                f"GTX holds one layer in metres, and {known.name} has {layers} in "
                f"{known.units or 'no stated unit'}. Write .tif, .nc, .zarr or .gdf."
            )
        if self.format.even:
            # It refuses more layers than can have names, which should come before the work.
            value_columns(known, None)

    def _drafted(self) -> AbstractContextManager[Path]:
        if self.format is _ZARR:
            return drafted_folder(self.location, _ZARR_ROOT)
        faults: tuple[type[Exception], ...] = (RuntimeError,)
        if self.format is _GEOTIFF:
            faults = (import_module("rasterio.errors").RasterioError,)
        return drafted(self.location, lambda _: True, faults)


def _is_own_zarr(location: Location) -> bool:
    """Whether a folder is empty, or holds a grid from here. Any other is someone's data."""
    if not location.is_folder():
        return False
    root = location.child(_ZARR_ROOT)
    return b'"sphpipe grid' in root.read() if root.exists() else not location.names()


def _check_room(location: Location, folder: Path, values: int) -> None:
    if 8 * values > (free := disk_usage(folder).free):
        raise AccessError(
            f"{location}: the grid takes {size_text(8 * values)} while it is written, and "
            f"{size_text(free)} are free. Give a larger --step or a smaller --region."
        )


def _stated(bands: Bands, against: dict[str, str]) -> dict[str, Any]:
    """The height, time and frame of the grid, as its file states them."""
    stated = dict(bands.constants)
    if bands.evaluator.description.provenance.heights:
        stated.setdefault("height", 0.0)
    if isinstance(stated.get("time"), np.datetime64):
        stated["time"] = str(np.datetime_as_string(stated["time"], "auto"))
    if geoid := against.get("geoid"):
        stated["height_above_geoid"] = stated.pop("height")
        # An address may hold a signature.
        stated["height_geoid"] = PurePath(geoid.partition("?")[0]).name
    return stated | {key: x for key, x in against.items() if key == "frame"}
