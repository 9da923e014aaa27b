"""``sphpipe info``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from sphpipe.cli.storage import StorageOption, storage_options

if TYPE_CHECKING:
    from sphpipe.store.description import Description
    from sphpipe.store.manifest import Formula, Manifest
    from sphpipe.store.tiled_array import TiledArray

Rows = Iterator[tuple[str, Any]]

_NO_CORRECTION = "none: this is the height anomaly, which is off the geoid by metres in mountains"


def info(
    store: Annotated[str, Argument(metavar="STORE", help="A store's path or URL.")],
    storage_option: StorageOption = None,
) -> None:
    """Say what a store holds, how it was made and how accurate it is."""
    from sphpipe.files.locate import locate
    from sphpipe.store.root import open_store

    manifest = open_store(locate(store, storage_options(storage_option))).manifest
    description, units = manifest.description, manifest.description.units
    asked = f"tolerance {manifest.tolerance:g}" if manifest.tolerance else f"eps {manifest.eps:g}"
    formula, region = manifest.formula, manifest.region
    peak = "at least " * bool(formula) + f"{manifest.peak:.6g}"
    layout = (
        _term_rows(manifest, formula)
        if formula
        else (row for term in manifest.terms for row in _array_rows(term.array))
    )
    against = ", against the method's own interpolant" * manifest.is_local
    rows = [
        ("name", description.name),
        ("units", units or "not stated"),
        ("degree", description.degree),
        ("error bound", f"{manifest.error_bound:.3g} {units}".strip() + f" ({asked}){against}"),
        *_estimate_rows(description),
        *([("caveat", caveat)] if (caveat := description.provenance.caveat) else []),
        ("largest value", f"{peak} {units}"),
        *_dimension_rows(description),
        *_fact_rows(description),
        ("region", region or manifest.regional_grid or "the whole sphere"),
        *layout,
        ("store format", manifest.format),
    ]
    width = max(len(label) for label, _ in rows) + 2
    for label, value in rows:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        print(f"{label:{width}}{text}".rstrip())


def _estimate_rows(description: Description) -> Rows:
    if (estimate := description.provenance.error_estimate) is not None:
        size = f"{estimate:.2g} {description.units}".strip()
        yield "error estimate", f"{size}, root mean square between the source's nodes"


def _dimension_rows(description: Description) -> Rows:
    import numpy as np

    for dimension in description.dimensions:
        labels = dimension.labels
        if dimension.name == "component" and labels is not None:
            yield "components", ", ".join(map(str, labels))
            if "east" in str(labels[0]):
                geodetic = description.provenance.latitude == "geodetic"
                up = "normal to the ellipsoid" if geodetic else "along the radius"
                yield "frame", f"local, with up {up}; at a pole, the limit along the meridian"
            continue
        text = f"{dimension.size} layers"
        if labels is not None:
            ends = labels[[0, -1]]
            if labels.dtype.kind == "M":
                ends = np.datetime_as_string(ends, "auto")
            text += ", {} to {}".format(*ends)
        yield f"dimension {dimension.name}", text


def _fact_rows(description: Description) -> Rows:
    provenance = replace(description.provenance, caveat=None, error_estimate=None)
    if provenance.ellipsoid and not provenance.heights:
        provenance = replace(provenance, heights=[0, 0])
    for key, value in provenance.to_json().items():
        if shown := provenance.shown(key):
            unit = description.units if shown.unit is None else shown.unit
            value = f"{value:.{shown.digits}g} {unit}"
        elif key == "degrees":
            value = "{} to {}".format(*value)
        elif key == "heights":
            ranged = "{:.15g} m to {:.15g} m above the ellipsoid".format(*value)
            value = ranged if any(value) else "only the surface"
        elif key == "correction" and value == "none":
            value = _NO_CORRECTION
        elif key == "love_numbers" and isinstance(value, list):
            value = f"given, for degrees 0 to {len(value) - 1}"
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        yield key.replace("_", " "), value


def _term_rows(manifest: Manifest, formula: Formula) -> Rows:
    from sphpipe.display import size_text

    if time_basis := formula.time_basis:
        kind = "trends with periodic terms"
        if order := time_basis.to_json().get("order"):
            kind = {1: "steps", 2: "straight lines"}.get(order, f"splines of order {order}")
        yield (
            "time basis",
            f"{kind}, {time_basis.count} sets, on the {time_basis.clock.kind} clock",
        )
    for term in manifest.terms:
        array, degree = term.array, term.description.degree
        grid, kernel = array.tiling.grid, array.kernel
        low, high = term.heights
        layers = " × ".join(map(str, array.shape + array.node_shape))
        text = (
            f"{low:.7g} m to {high:.7g} m: degree {degree}, {layers} layers of "
            f"{grid.lat.count} × {grid.lon.count} nodes, {kernel.lat.taps} × {kernel.lon.taps} taps"
        )
        yield term.name, f"{text}, {_values_text(array)}"
    if not manifest.terms:
        yield "shells", "none: the coefficients are summed at each point"
        return
    yield "layers by", "set in time, derivative and Chebyshev term"
    yield "size", f"{size_text(sum(x.array.nbytes for x in manifest.terms))} in memory"


def _array_rows(array: TiledArray) -> Rows:
    from sphpipe.display import size_text
    from sphpipe.kernels.local import LocalKernel

    tiling, kernel, lat, lon = (
        array.tiling,
        array.kernel,
        array.tiling.grid.lat,
        array.tiling.grid.lon,
    )
    unit = "°" * (not getattr(tiling.grid, "crs", None))
    yield "grid", f"{lat.count} × {lon.count} nodes, {lat.step:.6g}{unit} × {lon.step:.6g}{unit}"
    if not isinstance(kernel, LocalKernel):
        yield "oversampling", f"{kernel.lat.oversampling:g} × {kernel.lon.oversampling:g}"
        yield "kernel", f"{kernel.name}, {kernel.lat.taps} × {kernel.lon.taps} taps"
        yield "halo δ", f"{tiling.halo[0] * lat.step:.4g}° × {tiling.halo[1] * lon.step:.4g}°"
    yield "tiles", "{} × {} of {} × {} nodes".format(*tiling.counts, *tiling.tile_shape)
    yield "size", f"{size_text(array.nbytes)} in memory"
    yield "values", _values_text(array)


def _values_text(array: TiledArray) -> str:
    if not array.packing:
        return "float64"
    return (
        f"{'packed' if array.is_compressed else array.dtype} in steps of {array.packing.step:.3g}"
    )
