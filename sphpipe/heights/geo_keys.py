"""What GeoTIFF's keys (OGC 19-008r4) say of heights, in a TIFF or in the records of a LAS file.

GDAL drops a unit that comes with an EPSG code, and the scale of ellipsoidal heights.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sphpipe.coordinates.stated import UNITS, Stated, Unit
from sphpipe.coordinates.systems import pyproj
from sphpipe.errors import InputError
from sphpipe.extras import needed
from sphpipe.files.location import Location
from sphpipe.formats.grids.geotiff import looks_like_tiff
from sphpipe.formats.grids.geotiff_place import vertical_items
from sphpipe.heights.vertical import kind_of, vertical_of

KEYS, NUMBERS, TEXTS = 34735, 34736, 34737
VERTICAL, CITATION, DATUM, UNIT = 4096, 4097, 4098, 4099
USER_DEFINED = 32767
EPOCH, GEOGRAPHIC, SEMI_MAJOR_AXIS = 5120, 2048, 2057
# GeoTIFF 1.0's codes for heights above an ellipsoid: EPSG's code of that, less 2000.
_ELLIPSOIDS = range(5001, 5034)


@dataclass(frozen=True)
class GeoKeys:
    """Each key's tag, count and value; and the texts and numbers that they point at.

    `packing` is the scale and offset from a TIFF's stored numbers to its heights.
    """

    keys: dict[int, tuple[int, ...]] = field(default_factory=dict)
    texts: bytes = b""
    numbers: Sequence[float] = ()
    packing: tuple[float, float] = (1.0, 0.0)

    @classmethod
    def of(cls, directory: Sequence[int], *rest: Any) -> GeoKeys:
        """From the numbers of a key directory, and the other attributes."""
        starts = (k for k in range(4, len(directory) - 3, 4) if directory[k])
        return cls({directory[k]: tuple(directory[k + 1 : k + 4]) for k in starts}, *rest)

    @classmethod
    def in_tiff(cls, location: Location) -> GeoKeys:
        """The keys of a TIFF's first image; none for any other file."""
        with location.open() as file:
            if not looks_like_tiff(location, file.read(4)):
                return cls()
            file.seek(0)
            with needed("tifffile", "raster", location).TiffFile(file, name="") as tiff:
                tags = {tag.code: tag.value for tag in tiff.pages.first.tags.values()}
        texts, numbers = str(tags.get(TEXTS, "")).encode(), np.ravel(tags.get(NUMBERS, ())).tolist()
        items = vertical_items(tags, location)
        packing = float(items.get("scale", 1)), float(items.get("offset", 0))
        return cls.of(tags.get(KEYS, ()), texts, numbers, packing)

    def code(self, key: int) -> int | None:
        """The EPSG code that a key holds."""
        where, _, code = self.keys.get(key, (0, 0, 0))
        return code if not where and 0 < code < USER_DEFINED else None

    def unit(self, key: int, place: str) -> Unit | None:
        """The unit of length that a key names."""
        if not (code := self.code(key)):
            return None
        for unit in (x for x in UNITS.values() if x.code == code):
            return unit
        for each in pyproj().database.get_units_map("EPSG", "linear").values():
            if each.code == str(code):
                return Unit(each.name, each.conv_factor, code)
        raise InputError(
            f"{place} states the unit {code}, which is none of EPSG's lengths. Correct its "
            f"GeoTIFF key {key}."
        )

    def number(self, key: int) -> float | None:
        """The floating-point number that a key points at."""
        where, _, index = self.keys.get(key, (0, 0, 0))
        return self.numbers[index] if where and index < len(self.numbers) else None

    def heights(self, place: str) -> Stated:
        """What the keys say of heights."""
        code = self.code(VERTICAL)
        # Many files give a system in metres with a unit of feet, and mean the unit.
        stated = Stated(unit=self.unit(UNIT, place))
        if code in _ELLIPSOIDS:
            return stated | Stated("ellipsoidal")
        with suppress(pyproj().exceptions.CRSError):
            if code and (own := vertical_of(pyproj().CRS.from_epsg(code), place)).surface:
                return stated | own
        # GeoTIFF 1.0 has the code of a datum in place of the system's.
        for each in filter(None, (code, self.code(DATUM))):
            with suppress(pyproj().exceptions.CRSError):
                datum = pyproj().crs.Datum.from_epsg(each)
                if datum.ellipsoid or kind_of(datum.name) == "ellipsoidal":
                    return stated | Stated("ellipsoidal")
                return stated | Stated("orthometric", datum=datum.name)
        _, count, first = self.keys.get(CITATION, (0, 0, 0))
        name = self.texts[first : first + count].rstrip(b"|\0").decode(errors="replace")
        # A code that is newer than pyproj's list still names a datum.
        kind = kind_of(name := name or (f"EPSG:{code}" if code and code > 10_000 else ""))
        return stated | Stated(kind, datum=name if kind == "orthometric" else None)
