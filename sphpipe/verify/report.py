"""All checks of a store, in turn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import Any

from sphpipe.builder.options import Options
from sphpipe.errors import StoreError
from sphpipe.store.root import LayeredStore, Store
from sphpipe.store.tiles import StoredTiles
from sphpipe.threads import cores
from sphpipe.verify.fault import Fault
from sphpipe.verify.metadata_check import metadata_faults, parent_faults, part_problem
from sphpipe.verify.tile_check import Band, check_band, in_order, layer_faults
from sphpipe.verify.truth import Truth
from sphpipe.verify.values import quantity_faults, sample_points, value_faults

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
    store: Store | LayeredStore,
    *,
    source: Any,
    points: int,
    storage_options: Mapping[str, Any] | None,
    client: Any,
    advance: Callable[[float], None],
    correction: Any = None,
    mean: Any = None,
) -> Report:
    """Check a store, on `client` if there is one. `advance` gets shares of the reading."""
    given = Options(correction=correction, mean=mean, storage_options=storage_options)
    truth = None if source is None else Truth.of(source, store.manifest, given)
    if isinstance(store, Store):
        faults, readable = _plain_faults(store, client, advance)
    else:
        faults, readable = _layered_faults(store, client, advance)

    provenance = store.manifest.description.provenance
    if truth and truth.checksum != provenance["source_checksum"]:
        problem = f"is not the one that the store was built from, {provenance['source']}"
        faults.append(Fault("The source", f"{problem}: their checksums differ"))
    elif truth and readable:
        if isinstance(store, Store):
            lat, lon = sample_points(points, store.manifest.array.region)
            wrong, error = value_faults(store, truth, lat, lon)
        else:
            lat, lon = sample_points(points, store.manifest.formula.region)
            wrong, error = quantity_faults(store, truth, lat, lon)
        return Report(faults + wrong, len(lat), error)
    return Report(faults)


def _plain_faults(
    store: Store, client: Any, advance: Callable[[float], None]
) -> tuple[list[Fault], bool]:
    """The faults, and whether all values can be read in spite of them."""
    array = store.manifest.array
    faults, readable = list(metadata_faults(store)), True
    try:
        checksums = StoredTiles(array, store.location, store.checksum).checksums()
    except StoreError:
        faults.append(Fault(array.checksums_key, "is missing, damaged or of another build"))
        checksums, readable = None, False

    bands = _bands(store, checksums, client, advance)
    for layer in range(array.layers):
        damage, halos = layer_faults(store, layer, islice(bands, array.tiling.counts[0]))
        faults += damage + halos
        readable &= not damage
    return faults, readable


def _layered_faults(
    store: LayeredStore, client: Any, advance: Callable[[float], None]
) -> tuple[list[Fault], bool]:
    faults, readable = list(parent_faults(store)), True
    total = sum(part.manifest.array.nbytes for part in store.parts)
    for listed, part in zip(store.manifest.parts, store.parts, strict=True):
        share = part.manifest.array.nbytes / total
        if problem := part_problem(part):
            faults.append(Fault(listed.name, problem))
            readable = False
            advance(share)
            continue
        own, whole = _plain_faults(part, client, partial(_advance_by, advance, share))
        faults += [fault.within(listed.name) for fault in own]
        readable &= whole
    return faults, readable


def _advance_by(advance: Callable[[float], None], share: float, amount: float) -> None:
    advance(share * amount)


def _bands(
    store: Store, checksums: Any, client: Any, advance: Callable[[float], None]
) -> Iterator[Band]:
    array, threads = store.manifest.array, min(cores(), _MOST_THREADS)
    rows, columns = array.tiling.counts
    with ThreadPoolExecutor(threads) as pool:

        def submit(band: tuple[int, int]) -> Any:
            layer, row = band
            span = slice(row * columns, (row + 1) * columns)
            listed = None if checksums is None else checksums[layer, span].tolist()
            if client:
                return client.submit(check_band, store, layer, row, listed, pure=False)
            return pool.submit(check_band, store, layer, row, listed)

        ahead = _MOST_BANDS_AHEAD if client else threads + 1
        for band in in_order(submit, product(range(array.layers), range(rows)), ahead):
            advance(1 / (array.layers * rows))
            yield band
