"""Writing the tiles of a store, with checkpoints from which an interrupted build resumes."""

from __future__ import annotations

import json
import uuid
from dataclasses import asdict, dataclass

import numpy as np

from sphpipe.errors import AccessError, MissingError, StoreError
from sphpipe.files.location import Location
from sphpipe.store.manifest import Term
from sphpipe.store.manifest_json import digest
from sphpipe.store.metadata import members, metadata_files
from sphpipe.store.root import Root, open_term
from sphpipe.store.tiled_array import DamagedChunk, Tile, TiledArray, checksum_of
from sphpipe.store.tiles import StoredTiles
from sphpipe.store.transaction import CHECKPOINTS, Transaction

_LEASE = "run-"


def recall_term(folder: Location) -> bool:
    """Whether an earlier run finished the term in this folder. A damaged one is deleted."""
    try:
        if not (root := Root.read(folder)):
            folder.remove()
        if not root or not root.complete:
            return False
        term = open_term(folder).term
        array, listed = term.array, StoredTiles.of(term, folder).checksums()
        intact = all(
            checksum_of(folder.child(array.chunk_key(*index)).read()) == checksum
            for index, checksum in np.ndenumerate(listed)
        )
    except (MissingError, StoreError, DamagedChunk):
        intact = False
    (folder.child(CHECKPOINTS) if intact else folder).remove()
    return intact


@dataclass(frozen=True)
class Checkpoint:
    """What one job wrote: each chunk's (layer, tile, crc32c), and what was measured in each."""

    chunks: list[tuple[int, int, int]]
    peaks: list[list[float]]


@dataclass(frozen=True)
class TileWriter:
    """Writes the tiles of one term. `run` is the random name of this attempt, and of its lease."""

    transaction: Transaction
    array: TiledArray
    run: str

    @classmethod
    def begin(cls, home: Location, plan: Term, build: str, overwrite: bool) -> TileWriter:
        """Start or resume the term's transaction, and take the lease from any earlier run."""
        transaction = Transaction.begin(home, members(plan), build, overwrite, [plan.array])
        writer = cls(transaction, plan.array, uuid.uuid4().hex)
        checkpoints = transaction.location.child(CHECKPOINTS)
        # Tasks can outlive a killed client, and stop when they miss their lease.
        for key in checkpoints.keys():  # noqa: SIM118
            if key.startswith(_LEASE):
                checkpoints.child(key).remove()
        writer._lease.write(b"")
        return writer

    @property
    def _lease(self) -> Location:
        return self.transaction.location.child(f"{CHECKPOINTS}/{_LEASE}{self.run}")

    def check_lease(self) -> None:
        """Make sure that this process sees the store, and that no other run has taken it over."""
        if not self._lease.exists():
            raise AccessError(
                f"{self.transaction.home}: a worker cannot see this folder, or another build has "
                "taken it over. Build in a place that every worker can reach, such as a shared "
                "file system or a bucket, and run one build at a time."
            )

    def write_tile(self, layer: int, tile: int, values: Tile) -> int:
        """Store one padded tile as a chunk, and return its crc32c."""
        body, checksum = self.array.encode(values)
        self.transaction.location.child(self.array.chunk_key(layer, tile)).write(body, checksum)
        return int.from_bytes(checksum, "little")

    def record(self, job: str, checkpoint: Checkpoint) -> None:
        """Save a finished job's checkpoint, for `recall`."""
        content = json.dumps(asdict(checkpoint) | {"seal": self._checksum(job, checkpoint)})
        self.transaction.location.child(f"{CHECKPOINTS}/{job}").write(content.encode())

    def _checksum(self, job: str, checkpoint: Checkpoint) -> str:
        return digest([self.transaction.build, job, asdict(checkpoint)])

    def recall(self, job: str) -> Checkpoint | None:
        """The checkpoint of an earlier run of this job, if all that it wrote is still intact."""
        try:
            content = json.loads(self.transaction.location.child(f"{CHECKPOINTS}/{job}").read())
            checkpoint = Checkpoint(content["chunks"], content["peaks"])
            intact = content["seal"] == self._checksum(job, checkpoint) and all(
                checksum_of(
                    self.transaction.location.child(self.array.chunk_key(layer, tile)).read()
                )
                == crc
                for layer, tile, crc in checkpoint.chunks
            )
        except (MissingError, DamagedChunk, ValueError, KeyError, TypeError):
            return None
        return checkpoint if intact else None

    def finish(self, term: Term, checkpoints: list[Checkpoint]) -> None:
        """Write the metadata, the ``complete`` mark last, and put the store in its place."""
        if not self._lease.exists():
            raise StoreError(
                f"{self.transaction.home} was changed by another build. Run one at a time."
            )
        layer, tile, crc = np.array([chunk for each in checkpoints for chunk in each.chunks]).T
        checksums = np.zeros((self.array.layers, self.array.tiling.count), np.uint32)
        assert len(crc) == checksums.size
        checksums[layer, tile] = crc
        self._check_present()
        self.transaction.commit(metadata_files(term, checksums), members(term))

    def _check_present(self) -> None:
        present = set(self.transaction.location.keys())
        for layer, tile in np.ndindex(self.array.layers, self.array.tiling.count):
            if (key := self.array.chunk_key(layer, tile)) not in present:
                raise StoreError(
                    f"{self.transaction.home}: chunk {key} was written but is not there. Check "
                    "that all workers share this folder, and run the same build again to resume it."
                )
