"""`verify_store`: runs every check of a store, and reports the faults."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import Any

from sphpipe.cluster import ClusterExecutor, Executor
from sphpipe.errors import StoreError
from sphpipe.sources.options import Options
from sphpipe.store.root import Store, StoredTerm
from sphpipe.store.tiles import StoredTiles
from sphpipe.threads import cores, map_in_order
from sphpipe.verify.fault import Fault
from sphpipe.verify.metadata_check import folder_problem, metadata_faults, root_faults
from sphpipe.verify.tile_check import Band, check_band, layer_faults
from sphpipe.verify.truth import Truth
from sphpipe.verify.values import points_on_grids, sample_points, value_faults

# Each band has its own reads under way, and its rim waits here for its turn.
_MOST_THREADS = 4
_MOST_BANDS_AHEAD = 32


@dataclass(frozen=True)
class Report:
    """A store's faults, and the largest `error` at the `points` compared with its source."""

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
    correction: Any = None,
    mean: Any = None,
    replace: Any = None,
) -> Report:
    """Check a store's files and, given a `source`, its values at about `points` points.

    Tiles are read on `client` if there is one. `advance` gets each fraction that has been read.
    """
    given = Options(
        correction=correction, mean=mean, replace=replace, storage_options=storage_options
    )
    truth = None if source is None else Truth.of(source, store.manifest, given)
    faults, readable = _stored_faults(store, client, advance)

    provenance = store.manifest.description.provenance
    if truth and truth.checksum != provenance.source_checksum:
        problem = f"is not the one that the store was built from, {provenance.source}"
        faults.append(Fault("The source", f"{problem}: their checksums differ"))
    elif truth and readable:
        if store.manifest.is_local:
            lat, lon = points_on_grids(points, store.manifest)
        else:
            lat, lon = sample_points(points, store.manifest.region)
        wrong, error = value_faults(store, truth, lat, lon)
        return Report(faults + wrong, len(lat), error)
    return Report(faults)


def _stored_faults(
    store: Store, client: Any, advance: Callable[[float], None]
) -> tuple[list[Fault], bool]:
    """The faults in a store's files, and whether all values can be read in spite of them."""
    faults, readable = [] if store.manifest.is_plain else list(root_faults(store)), True
    total = sum(term.array.nbytes for term in store.manifest.terms)
    for stored in store.terms:
        name, share = stored.term.name, stored.term.array.nbytes / total
        if name and (problem := folder_problem(stored)):
            faults.append(Fault(name, problem))
            readable = False
            advance(share)
            continue
        own, whole = _term_faults(stored, client, partial(_advance_by, advance, share))
        faults += [fault.within(name) for fault in own] if name else own
        readable &= whole
    return faults, readable


def _term_faults(
    stored: StoredTerm, client: Any, advance: Callable[[float], None]
) -> tuple[list[Fault], bool]:
    array = stored.term.array
    faults, readable = list(metadata_faults(stored)), True
    try:
        checksums = StoredTiles.of(stored.term, stored.location).checksums()
    except StoreError:
        faults.append(Fault(array.checksums_key, "is missing, damaged or of another build"))
        checksums, readable = None, False

    bands = _bands(stored, checksums, client, advance)
    for layer in range(array.layers):
        damage, halos = layer_faults(stored, layer, islice(bands, array.tiling.counts[0]))
        faults += damage + halos
        readable &= not damage
    return faults, readable


def _advance_by(advance: Callable[[float], None], share: float, amount: float) -> None:
    advance(share * amount)


def _bands(
    stored: StoredTerm, checksums: Any, client: Any, advance: Callable[[float], None]
) -> Iterator[Band]:
    array, executor, threads = stored.term.array, Executor(stored), min(cores(), _MOST_THREADS)
    rows, columns = array.tiling.counts
    if client:
        executor = ClusterExecutor(stored, client, "verify", array.layers * rows)
        threads = _MOST_BANDS_AHEAD

    def check(place: tuple[int, int]) -> Band:
        layer, row = place
        span = slice(row * columns, (row + 1) * columns)
        listed = None if checksums is None else checksums[layer, span].tolist()
        return executor.call(partial(check_band, layer=layer, tile_row=row, checksums=listed))

    places = product(range(array.layers), range(rows))
    for band in map_in_order(check, places, threads, executor.stopped):
        advance(1 / (array.layers * rows))
        yield band
