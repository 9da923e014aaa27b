"""The Zarr metadata and coordinates that make a store open in xarray."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Collection
from dataclasses import astuple, replace
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from sphpipe.grids.geometry import Grid
from sphpipe.grids.lattice import Lattice
from sphpipe.kernels.local import LocalKernel
from sphpipe.store.description import Description
from sphpipe.store.manifest import Manifest, Term
from sphpipe.store.manifest_json import Json, digest, manifest_json
from sphpipe.store.tiled_array import TiledArray

LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}
_TILE_DIMS = ("tile_lat", "tile_lon", "y", "x")


def array_name(text: str, taken: Collection[str] = ()) -> str:
    """A name that is safe as a folder on any system, as close to the user's as can be."""
    name = re.sub(r"\W", "_", text, flags=re.ASCII).lstrip("_")[:100]
    name = name if name[:1].isalpha() else f"v{name}"
    while name.lower() in {other.lower() for other in (*taken, *_TILE_DIMS, "lat", "lon")}:
        name += "_"
    return name


def _leading_names(description: Description, array: TiledArray) -> list[str]:
    names: list[str] = []
    for dimension in description.dimensions:
        names.append(array_name(dimension.name, [array.key, array.checksums_key, *names]))
    return names


def members(term: Term) -> list[str]:
    """The folders that a store of this term may have."""
    array = term.array
    leading = _leading_names(term.description, array)
    return [array.key, array.checksums_key, "lat", "lon", *leading]


def _summary(term: Term) -> Json:
    """The attributes that are meant for people."""
    description, tiling, kernel = term.description, term.array.tiling, term.array.kernel
    window = {
        "oversampling": [kernel.lat.oversampling, kernel.lon.oversampling],
        "kernel": kernel.name,
        "taps": [kernel.lat.taps, kernel.lon.taps],
        "delta": [tiling.halo[0] * tiling.grid.lat.step, tiling.halo[1] * tiling.grid.lon.step],
    }
    return {
        **description.provenance.to_json(),
        "degree": description.degree,
        **({"kernel": kernel.name} if isinstance(kernel, LocalKernel) else window),
        **({"tolerance": term.tolerance} if term.tolerance else {"eps": term.eps}),
        **({"region": list(astuple(region))} if (region := term.array.region) else {}),
        "error_bound": term.accuracy.bound(kernel),
    }


def axis_attrs(grid: Grid) -> tuple[Json, Json]:
    """The attributes of the coordinates of a grid's rows and of its columns."""
    if not (isinstance(grid, Lattice) and grid.crs):
        return LATITUDE, LONGITUDE
    if grid.lon.turn:
        return {"standard_name": "grid_latitude"}, {"standard_name": "grid_longitude"}
    north, east = ({"standard_name": f"projection_{name}_coordinate"} for name in "yx")
    return north, east


def value_attrs(description: Description) -> Json:
    """The attributes of a field's values: the user's own, and the units."""
    return {**description.attrs, **({"units": description.units} if description.units else {})}


def _finished(manifest: Manifest, names: list[str]) -> Json:
    content = manifest_json(manifest)
    return {
        "sphpipe_format": manifest.format,
        "sphpipe": content,
        "sphpipe_checksum": digest(content),
        "members": names,
        "complete": True,
    }


def root_of_terms(manifest: Manifest, groups: dict[str, bytes]) -> bytes:
    """The ``zarr.json`` of a finished store of several terms, from those of its terms by name."""
    description = manifest.description
    attrs = {
        **description.provenance.to_json(),
        "degree": description.degree,
        "units": description.units,
        **({"tolerance": manifest.tolerance} if manifest.tolerance else {"eps": manifest.eps}),
        "error_bound": manifest.error_bound,
    }
    names = [term.name for term in manifest.terms]
    return _group_of_groups(attrs | _finished(manifest, names), groups)


def _group_of_groups(attrs: Json, groups: dict[str, bytes]) -> bytes:
    """The ``zarr.json`` of a group of groups, from theirs, with consolidated metadata."""
    listed: dict[str, Any] = {}
    for name, text in groups.items():
        group = json.loads(text)
        inner = group["consolidated_metadata"]
        listed[name] = group | {"consolidated_metadata": inner | {"metadata": {}}}
        listed |= {f"{name}/{key}": array for key, array in inner["metadata"].items()}
    consolidated = {"kind": "inline", "must_understand": False, "metadata": listed}
    root = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    return json.dumps(root | {"consolidated_metadata": consolidated}).encode()


def metadata_files(term: Term, checksums: NDArray[np.uint32]) -> dict[str, bytes]:
    """Every file of a term's finished store but its tiles, by key."""
    import xarray as xr
    import zarr
    from zarr.codecs import BytesCodec, Crc32cCodec

    description, array, tiling = term.description, term.array, term.array.tiling
    leading = _leading_names(description, array)
    outer, inner = leading[: len(array.shape)], leading[len(array.shape) :]
    lat = tiling.grid.lat.degrees(np.array([tiling.rows(k) for k in range(tiling.counts[0])]))
    lon = tiling.grid.lon.degrees(np.array([tiling.columns(k) for k in range(tiling.counts[1])]))
    north, east = axis_attrs(tiling.grid)
    beyond = {"comment": "Beyond ±90° a meridian goes on over the pole, on the opposite side."}
    coords: dict[str, Any] = {
        "lat": (("tile_lat", "y"), lat, north | beyond if north is LATITUDE else north),
        "lon": (("tile_lon", "x"), lon, east),
    }
    for name, dimension in zip(leading, description.dimensions, strict=True):
        if (labels := dimension.labels) is not None:
            text, timed = labels.dtype.kind == "U", labels.dtype.kind in "mM"
            # xarray writes the units of times itself.
            own = {k: v for k, v in dimension.attrs.items() if not timed or k not in _TIME_ATTRS}
            coords[name] = (name, labels.astype(object) if text else labels, own)

    checksums = checksums.astype("<u4").reshape(*array.shape, *tiling.counts)
    finished = replace(term, checksum=google_crc32c.value(checksums.tobytes()))
    manifest = Manifest.of_term(finished)
    attrs = _summary(term) | {"Conventions": "CF-1.11"} | _finished(manifest, members(term))
    files: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(files)
    checked: dict[str, Any] = {
        "serializer": BytesCodec(endian="little"),
        "compressors": Crc32cCodec(),
    }
    with warnings.catch_warnings():
        # Consolidated metadata saves xarray a listing, which HTTP cannot give.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", "Numcodecs codecs are not in")
        coding: Json = checked | {"dtype": "float64", "fill_value": np.nan}
        packed: Json = {}
        if array.kernel.lat.prefilter_radius:
            packed = {"comment": "Filtered for the nufft kernel: not the field's own values."}
        if array.packing:
            coding |= array.packing.zarr_options()
            packed |= {"scale_factor": array.packing.step, "_FillValue": array.packing.missing}
        encoding = {name: {"compressors": [Crc32cCodec()]} for name in coords}
        xr.Dataset(coords=coords).to_zarr(
            memory, encoding=encoding, zarr_format=3, consolidated=False, write_empty_chunks=True
        )
        group = zarr.open_group(memory)
        group.attrs.put(attrs)
        group.create_array(
            array.key,
            shape=(*checksums.shape, *array.tile_shape),
            chunks=(1,) * checksums.ndim + array.tile_shape,
            dimension_names=(*outer, *_TILE_DIMS, *inner),
            attributes=_undecoded(value_attrs(description))
            | {"coordinates": f"lat lon {array.checksums_key}"}
            | packed,
            **coding,
        )
        group.create_array(
            array.checksums_key,
            data=checksums,
            chunks=checksums.shape,
            dimension_names=(*outer, *_TILE_DIMS[:2]),
            attributes={"long_name": "crc32c of each tile"},
            config={"write_empty_chunks": True},
            **checked,
        )
        zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


_TIME_ATTRS = ("units", "calendar")
_PACKING_ATTRS = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


def _undecoded(attrs: Json) -> Json:
    """The attributes, without those by which xarray would change the values that it reads."""
    return {key: value for key, value in attrs.items() if key not in _PACKING_ATTRS}
