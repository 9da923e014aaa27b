"""Writing the tiles of a store, with receipts from which an interrupted build resumes."""

from __future__ import annotations

import json
import uuid
from dataclasses import asdict, dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import AccessError, MissingError, StoreError
from sphpipe.files.location import Location
from sphpipe.store.manifest import Manifest, digest
from sphpipe.store.metadata import members, metadata_files
from sphpipe.store.root import Root, open_plain
from sphpipe.store.sheet import DamagedChunk, Sheet, checksum_of
from sphpipe.store.site import RECEIPTS, Site
from sphpipe.store.tiles import StoredTiles

_PERMIT = "run-"


def recall_part(folder: Location) -> bool:
    """Whether an earlier run finished this part of a layered store. A damaged one is deleted."""
    try:
        if not (root := Root.read(folder)):
            folder.remove()
        if not root or not root.complete:
            return False
        store = open_plain(folder)
        sheet = store.manifest.sheet
        listed = StoredTiles(sheet, folder, store.seal).checksums()
        intact = all(
            checksum_of(folder.child(sheet.chunk_key(*index)).read()) == checksum
            for index, checksum in np.ndenumerate(listed)
        )
    except (MissingError, StoreError, DamagedChunk):
        intact = False
    (folder.child(RECEIPTS) if intact else folder).remove()
    return intact


@dataclass(frozen=True)
class Receipt:
    """What one job wrote: (layer, tile, crc32c) of each chunk, and its largest absolute value."""

    chunks: list[tuple[int, int, int]]
    peaks: list[float]


@dataclass(frozen=True)
class Draft:
    """The tiles of a plain store under construction. `run` stands for this attempt at them."""

    site: Site
    sheet: Sheet
    run: str

    @classmethod
    def begin(cls, home: Location, plan: Manifest, build: str, overwrite: bool) -> Draft:
        site = Site.claim(home, members(plan), build, overwrite, [plan.sheet])
        draft = cls(site, plan.sheet, uuid.uuid4().hex)
        receipts = site.location.child(RECEIPTS)
        # Tasks can outlive a killed client, and stop when they miss their permit.
        for key in receipts.keys():  # noqa: SIM118
            if key.startswith(_PERMIT):
                receipts.child(key).remove()
        draft._permit.write(b"")
        return draft

    @property
    def _permit(self) -> Location:
        return self.site.location.child(f"{RECEIPTS}/{_PERMIT}{self.run}")

    def check_permit(self) -> None:
        """Make sure that this process sees the draft, and that no other run has taken it over."""
        if not self._permit.exists():
            raise AccessError(
                f"{self.site.home}: a worker cannot see this folder, or another build has taken it "
                "over. Build in a place that every worker can reach, such as a shared file system "
                "or a bucket, and run one build at a time."
            )

    def write_tile(self, layer: int, tile: int, values: FloatArray) -> int:
        """Store one chunk, and return its crc32c."""
        body, checksum = self.sheet.encode(values)
        self.site.location.child(self.sheet.chunk_key(layer, tile)).write(body, checksum)
        return int.from_bytes(checksum, "little")

    def record(self, job: str, receipt: Receipt) -> None:
        content = json.dumps(asdict(receipt) | {"seal": self._seal(job, receipt)})
        self.site.location.child(f"{RECEIPTS}/{job}").write(content.encode())

    def _seal(self, job: str, receipt: Receipt) -> str:
        return digest([self.site.build, job, asdict(receipt)])

    def recall(self, job: str) -> Receipt | None:
        """The receipt of an earlier run of this job, if all that it wrote is still intact."""
        try:
            content = json.loads(self.site.location.child(f"{RECEIPTS}/{job}").read())
            receipt = Receipt(content["chunks"], content["peaks"])
            intact = content["seal"] == self._seal(job, receipt) and all(
                checksum_of(self.site.location.child(self.sheet.chunk_key(layer, tile)).read())
                == crc
                for layer, tile, crc in receipt.chunks
            )
        except (MissingError, DamagedChunk, ValueError, KeyError, TypeError):
            return None
        return receipt if intact else None

    def finish(self, manifest: Manifest, receipts: list[Receipt]) -> None:
        """Write the metadata, the ``complete`` mark last, and put the store in its place."""
        if not self._permit.exists():
            raise StoreError(f"{self.site.home} was changed by another build. Run one at a time.")
        layer, tile, crc = np.array([chunk for each in receipts for chunk in each.chunks]).T
        checksums = np.zeros((self.sheet.layers, self.sheet.tiling.count), np.uint32)
        assert len(crc) == checksums.size
        checksums[layer, tile] = crc
        self._check_present()
        self.site.commit(metadata_files(manifest, checksums), members(manifest))

    def _check_present(self) -> None:
        present = set(self.site.location.keys())
        for layer, tile in np.ndindex(self.sheet.layers, self.sheet.tiling.count):
            if (key := self.sheet.chunk_key(layer, tile)) not in present:
                raise StoreError(
                    f"{self.site.home}: chunk {key} was written but is not there. Check that all "
                    "workers share this folder, and run the same build again to resume it."
                )
