"""Writing a store so that, whenever the work stops, a reader finds a whole one or an error."""

from __future__ import annotations

import json
import uuid
from dataclasses import asdict, dataclass

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import AccessError, MissingError, StoreError
from sphpipe.files.location import Location
from sphpipe.files.sizes import size_text
from sphpipe.store.manifest import Manifest, digest
from sphpipe.store.metadata import members, metadata_files
from sphpipe.store.root import ROOT, SUCCESSOR, Root
from sphpipe.store.sheet import DamagedChunk, Sheet, checksum_of

_RECEIPTS = "_progress"
_PERMIT = "run-"
# A file takes whole blocks of a disk, and so does each folder on the way to a chunk.
_DISK_BYTES_PER_CHUNK = 3 * 4096
_METADATA_BYTES = 200_000


@dataclass(frozen=True)
class Receipt:
    """What one job wrote: (layer, tile, crc32c) of each chunk, and the largest absolute value."""

    chunks: list[tuple[int, int, int]]
    peak: float


def check_target(location: Location, overwrite: bool) -> Root | None:
    """Refuse a place that must not be built in. Returns the root of the store that is there."""
    location.check_writable()
    root = Root.read(location)
    if root is None:
        if location.exists() and (
            not location.is_folder() or not all(map(_is_scrap, location.keys()))
        ):
            raise StoreError(
                f"{location} exists and is not a sphpipe store, so it is never replaced. "
                "Choose another path."
            )
    elif (root.complete or root.superseded) and not overwrite:
        raise StoreError(
            f"{location} already holds a store. Pass overwrite=True (--overwrite) to replace it."
        )
    return root


def _check_room(home: Location, root: Root | None, sheet: Sheet) -> None:
    per_chunk = _DISK_BYTES_PER_CHUNK
    needed = sheet.most_bytes + sheet.layers * sheet.tiling.count * per_chunk + _METADATA_BYTES
    if (free := home.free_bytes()) is None or needed <= free:
        return
    # What an unfinished build wrote is either kept or deleted first.
    names = [] if not root or root.superseded else [SUCCESSOR] if root.complete else root.members
    for folder in map(home.child, names):
        needed -= sum(folder.child(key).size() + per_chunk for key in folder.keys())  # noqa: SIM118
    if needed > free:
        kept = " The old store stays until the new one is whole." if root and root.complete else ""
        raise StoreError(
            f"{home}: the store needs {size_text(needed)} more, and the disk has "
            f"{size_text(free)} free.{kept} Make room, choose another disk, or lower the "
            "oversampling or the degree."
        )


@dataclass(frozen=True)
class Draft:
    """A store under construction at `location`, which is inside `home` if it replaces another.

    `build` stands for the source and options, and `run` for this attempt at them.
    """

    home: Location
    location: Location
    sheet: Sheet
    build: str
    run: str

    @classmethod
    def begin(cls, home: Location, plan: Manifest, build: str, overwrite: bool) -> Draft:
        """Start a store, or take up an unfinished one of the same `build`."""
        root, location = check_target(home, overwrite), home
        _check_room(home, root, plan.sheet)
        if root and root.superseded:
            _promote(home)
        if root and (root.complete or root.superseded):
            location = home.child(SUCCESSOR)
            root = Root.read(location)
            if not root or root.attrs.get("build") != build:
                location.remove()
                root = None
        resuming = root is not None and root.attrs.get("build") == build
        if root and not resuming:
            if not overwrite:
                raise StoreError(
                    f"{home} holds an unfinished build of another source or other options. "
                    "Repeat that build to resume it, or pass overwrite=True (--overwrite)."
                )
            for name in (_RECEIPTS, *root.members):
                location.child(name).remove()
        if not resuming:
            for name in members(plan):
                if home.child(name).exists() and name not in _members_at(home):
                    raise StoreError(f"{home.child(name)} is not part of the store. Move it away.")
            Root.unfinished(members(plan), build=build).write(location)
        draft = cls(home, location, plan.sheet, build, uuid.uuid4().hex)
        receipts = location.child(_RECEIPTS)
        # Tasks can outlive a killed client, and stop when they miss their permit.
        for key in receipts.keys():  # noqa: SIM118
            if key.startswith(_PERMIT):
                receipts.child(key).remove()
        draft._permit.write(b"")
        return draft

    @property
    def _permit(self) -> Location:
        return self.location.child(f"{_RECEIPTS}/{_PERMIT}{self.run}")

    def check_permit(self) -> None:
        """Make sure that this process sees the draft, and that no other run has taken it over."""
        if not self._permit.exists():
            raise AccessError(
                f"{self.home}: a worker cannot see this folder, or another build has taken it "
                "over. Build in a place that every worker can reach, such as a shared file system "
                "or a bucket, and run one build at a time."
            )

    def write_tile(self, layer: int, tile: int, values: FloatArray) -> int:
        """Store one chunk, and return its crc32c."""
        body, checksum = self.sheet.encode(values)
        self.location.child(self.sheet.chunk_key(layer, tile)).write(body, checksum)
        return int.from_bytes(checksum, "little")

    def record(self, job: str, receipt: Receipt) -> None:
        content = json.dumps(asdict(receipt) | {"seal": self._seal(job, receipt)})
        self.location.child(f"{_RECEIPTS}/{job}").write(content.encode())

    def _seal(self, job: str, receipt: Receipt) -> str:
        return digest([self.build, job, asdict(receipt)])

    def recall(self, job: str) -> Receipt | None:
        """The receipt of an earlier run of this job, if all that it wrote is still intact."""
        try:
            content = json.loads(self.location.child(f"{_RECEIPTS}/{job}").read())
            receipt = Receipt(content["chunks"], content["peak"])
            intact = content["seal"] == self._seal(job, receipt) and all(
                checksum_of(self.location.child(self.sheet.chunk_key(layer, tile)).read()) == crc
                for layer, tile, crc in receipt.chunks
            )
        except (MissingError, DamagedChunk, ValueError, KeyError, TypeError):
            return None
        return receipt if intact else None

    def finish(self, manifest: Manifest, receipts: list[Receipt]) -> None:
        """Write the metadata, the ``complete`` mark last, and put the store in its place."""
        root = Root.read(self.location)
        if root is None or root.attrs.get("build") != self.build or not self._permit.exists():
            raise StoreError(f"{self.home} was changed by another build. Run one at a time.")
        layer, tile, crc = np.array([chunk for each in receipts for chunk in each.chunks]).T
        checksums = np.zeros((self.sheet.layers, self.sheet.tiling.count), np.uint32)
        assert len(crc) == checksums.size
        checksums[layer, tile] = crc
        self._check_present()
        files = metadata_files(manifest, checksums)
        for key in sorted(files, key=lambda key: key == ROOT):
            self.location.child(key).write(files[key])
        if self.location != self.home:
            stale = sorted({*_members_at(self.home), *members(manifest)})
            # From this one write on, readers get the new store.
            Root.unfinished(stale, successor=SUCCESSOR).write(self.home)
            _promote(self.home)
        self.home.child(_RECEIPTS).remove()
        own = members(manifest)
        for key in filter(_is_scrap, self.home.keys()):
            if key.startswith(f".{ROOT}.") or key.partition("/")[0] in own:
                self.home.child(key).remove()

    def _check_present(self) -> None:
        present = set(self.location.keys())
        for layer, tile in np.ndindex(self.sheet.layers, self.sheet.tiling.count):
            if (key := self.sheet.chunk_key(layer, tile)) not in present:
                raise StoreError(
                    f"{self.home}: chunk {key} was written but is not there. Check that all "
                    "workers share this folder, and run the same build again to resume it."
                )

    def abandon(self) -> None:
        """Delete a draft that is not worth resuming."""
        for name in (_RECEIPTS, *_members_at(self.location), ROOT):
            self.location.child(name).remove()
        if not self.location.keys():
            self.location.remove()


def _promote(home: Location) -> None:
    """Move a finished successor up. Object stores cannot rename, so it stays whole until last."""
    successor = home.child(SUCCESSOR)
    for name in _members_at(home):
        home.child(name).remove()
    for name in _members_at(successor):
        successor.child(name).copy_tree_to(home.child(name))
    home.child(ROOT).write(successor.child(ROOT).read())
    successor.remove()


def _members_at(location: Location) -> list[str]:
    root = Root.read(location)
    return root.members if root else []


def _is_scrap(key: str) -> bool:
    """Whether this is what a killed process left of a file that it was writing."""
    name = key.rpartition("/")[2]
    return name.startswith(".") and name.endswith(".part")
