"""``sphpipe info``."""

from typing import Annotated, Any

from typer import Argument

from sphpipe.cli.storage import StorageOption, storage_options


def info(
    store: Annotated[str, Argument(help="A store that `sphpipe build` wrote: a path or URL.")],
    storage_option: StorageOption = None,
) -> None:
    """Say what a store holds, how it was made and how accurate it is."""
    from sphpipe.files.locate import locate
    from sphpipe.files.sizes import size_text
    from sphpipe.store.root import FORMAT, open_store

    manifest = open_store(locate(store, storage_options(storage_option))).manifest
    description, sheet = manifest.description, manifest.sheet
    tiling, kernel, grid = sheet.tiling, sheet.kernel, sheet.tiling.grid
    units = description.units
    asked = f"tolerance {manifest.tolerance:g}" if manifest.tolerance else f"eps {manifest.eps:g}"
    rows: dict[str, Any] = {
        "name": description.name,
        "units": units or "not stated",
        "degree": description.degree,
        "error bound": f"{manifest.error_bound:.3g} {units}".strip() + f" ({asked})",
        "largest value": f"{manifest.accuracy.peak:.6g} {units}",
        **{f"dimension {d.name}": f"{d.size} layers" for d in description.dimensions},
        **{key.replace("_", " "): value for key, value in description.facts.items()},
        "region": sheet.region or "the whole sphere",
        "grid": f"{grid.lat.count} × {grid.lon.count} nodes, "
        f"{grid.lat.step:.6g}° × {grid.lon.step:.6g}°",
        "oversampling": f"{kernel.lat.oversampling:g} × {kernel.lon.oversampling:g}",
        "kernel": f"needlet, {kernel.lat.taps} × {kernel.lon.taps} taps",
        "halo δ": f"{tiling.halo[0] * grid.lat.step:.4g}° × {tiling.halo[1] * grid.lon.step:.4g}°",
        "tiles": "{} × {} of {} × {} nodes".format(*tiling.counts, *tiling.tile_shape),
        "size": f"{size_text(sheet.nbytes)} in memory",
        "values": f"packed in steps of {sheet.packing.step:.3g}" if sheet.packing else "float64",
        "store format": FORMAT,
    }
    width = max(map(len, rows)) + 2
    for label, value in rows.items():
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        print(f"{label:{width}}{text}".rstrip())
