"""`convert_heights`: between heights above the ellipsoid and heights above the geoid."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from sphpipe.errors import InputError
from sphpipe.field.inputs.kinds import is_table
from sphpipe.heights.conversion import ConversionOptions
from sphpipe.heights.datum_change import read_geoids


def convert_heights(
    geoid: Any,
    data: Any,
    *,
    to: str,
    from_geoid: Any = None,
    crs: Any = None,
    height_unit: str | None = None,
    outside: str = "raise",
    force: bool = False,
    keep_type: bool = False,
    height: Hashable | None = None,
    lat: Hashable | None = None,
    lon: Hashable | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    **options: Any,
) -> Any:
    """Convert the heights of a raster or a table between the ellipsoid and a geoid, or two geoids.

    With N the geoid's height, the orthometric height is H = h − N, and the ellipsoidal one is
    h = H + N: Heiskanen and Moritz (1967), eq. 4-58.

    Parameters
    ----------
    geoid : name, path, URL, Model, DataArray or Field
        Anything that `evaluate` takes and that gives N in metres. A gravity model gives its geoid.
        Or one of PROJ's grids of shifts between two height datums.
    data : DataArray, DataFrame or GeoDataFrame
        A raster, such as rioxarray opens, or points in a table of pandas, Dask, Polars or Arrow.
        It is not changed.
    to : {"orthometric", "ellipsoidal"}
    from_geoid : like `geoid`, optional
        The geoid that the heights are above now, to take them from it to `geoid` with one
        rounding. Of the options, `method` and `gaps` hold for both. With a grid of shifts, the EPSG
        code of the heights' datum, as "EPSG:5703", which is by default the grid's source.
    crs : anything that pyproj takes, optional
        The reference system, for data that states none.
    height_unit : {"m", "ft", "us-ft"}, optional
        The heights' unit, which they keep. By default that which the data states, or else that of
        its x and y, or else metres.
    outside : {"raise", "nan", "keep"}
        What a height gets where the geoid has no value. The last two warn, with a count.
    force : bool
        Convert data that states that its heights are of the target kind already.
    keep_type : bool
        Round a raster of integers to its own type, in place of float32.
    height, lat, lon, x, y : column label, optional
        A table's columns. By default they are found by their usual names, and a geometry's Z is
        the height. `x` is the easting. A column whose name states the old kind is renamed.
    **options
        Those of `build` for the geoid, such as `method`.

    Returns
    -------
    DataArray, DataFrame or GeoDataFrame
        Like `data`, and lazy if that is. It records its new vertical system.

    Raises
    ------
    SphpipeError
        If the heights are of that kind already, lie outside the geoid, or have no reference system;
        or if they state another datum than that of `from_geoid`.

    Warns
    -----
    SphpipeWarning
        If the data's datums are not the geoid's, or a unit of feet is assumed.
    """
    request = ConversionOptions(
        to, crs=crs, height_unit=height_unit, outside=outside, force=force, keep_type=keep_type
    )
    given = {name: value for name, value in options.items() if value is not None}
    labels = {"height": height, "lat": lat, "lon": lon, "x": x, "y": y}
    if is_table(data):
        from sphpipe.heights.data_frame import convert_data_frame

        return convert_data_frame(data, read_geoids(geoid, from_geoid, given, to), request, labels)
    if hasattr(data, "coords") and hasattr(data, "variable"):
        if named := [name for name, label in labels.items() if label is not None]:
            raise InputError(f"{named[0]}= names a table's column, and this is a raster. Drop it.")
        from sphpipe.heights.data_array import convert_data_array

        return convert_data_array(data, read_geoids(geoid, from_geoid, given, to), request)
    raise InputError(
        f"Cannot convert a {type(data).__name__}. Pass a DataArray or a table; for files, run "
        "`sphpipe heights`."
    )
