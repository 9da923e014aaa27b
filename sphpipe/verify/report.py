"""All checks of a store, in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice, product
from typing import Any

from sphpipe.errors import StoreError
from sphpipe.query.threads import cores
from sphpipe.store.root import Store
from sphpipe.store.tiles import StoredTiles
from sphpipe.verify.fault import Fault
from sphpipe.verify.metadata import metadata_faults
from sphpipe.verify.tiles import Band, check_band, in_order, layer_faults
from sphpipe.verify.truth import Truth
from sphpipe.verify.values import sample_points, value_faults

# Each band has its own reads under way, and its rim waits here for its turn.
_MOST_THREADS = 4
_MOST_BANDS_AHEAD = 32


@dataclass(frozen=True)
class Report:
    """`error` is the largest at the `points` that were compared with the source, if any were."""

    faults: list[Fault]
    points: int = 0
    error: float = 0.0


def verify_store(
    store: Store,
    *,
    source: Any,
    points: int,
    storage_options: Mapping[str, Any] | None,
    client: Any,
    advance: Callable[[float], None],
) -> Report:
    """Check a store, on `client` if there is one. `advance` gets shares of the reading."""
    sheet = store.manifest.sheet
    truth = None if source is None else Truth.of(source, store.manifest, storage_options)
    faults, readable = list(metadata_faults(store)), True
    try:
        checksums = StoredTiles(sheet, store.location, store.seal).checksums()
    except StoreError:
        faults.append(Fault(sheet.checksums_key, "is missing, damaged or of another build"))
        checksums, readable = None, False

    bands = _bands(store, checksums, client, advance)
    for layer in range(sheet.layers):
        damage, halos = layer_faults(store, layer, islice(bands, sheet.tiling.counts[0]))
        faults += damage + halos
        readable &= not damage

    facts = store.manifest.description.facts
    if truth and truth.checksum != facts["source_checksum"]:
        problem = f"is not the one that the store was built from, {facts['source']}"
        faults.append(Fault("The source", f"{problem}: their checksums differ"))
    elif truth and readable:
        lat, lon = sample_points(points, sheet.region)
        wrong, error = value_faults(store, truth, lat, lon)
        return Report(faults + wrong, len(lat), error)
    return Report(faults)


def _bands(
    store: Store, checksums: Any, client: Any, advance: Callable[[float], None]
) -> Iterator[Band]:
    sheet, threads = store.manifest.sheet, min(cores(), _MOST_THREADS)
    rows, columns = sheet.tiling.counts
    with ThreadPoolExecutor(threads) as pool:

        def submit(band: tuple[int, int]) -> Any:
            layer, row = band
            span = slice(row * columns, (row + 1) * columns)
            listed = None if checksums is None else checksums[layer, span].tolist()
            if client:
                return client.submit(check_band, store, layer, row, listed, pure=False)
            return pool.submit(check_band, store, layer, row, listed)

        ahead = _MOST_BANDS_AHEAD if client else threads + 1
        for band in in_order(submit, product(range(sheet.layers), range(rows)), ahead):
            advance(1 / (sheet.layers * rows))
            yield band
