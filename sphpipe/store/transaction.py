"""Writing a store as one transaction, so that a reader finds a whole one or an error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sphpipe.display import size_text
from sphpipe.errors import StoreError
from sphpipe.files.location import Location
from sphpipe.store.manifest_json import Json
from sphpipe.store.root import ROOT, SUCCESSOR, Root
from sphpipe.store.tiled_array import TiledArray

CHECKPOINTS = "_progress"
# A file takes whole blocks of a disk, and so does each folder on the way to a chunk.
_DISK_BYTES_PER_CHUNK = 3 * 4096
_METADATA_BYTES = 200_000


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


def pending_build(home: Location) -> Json:
    """The attributes of an unfinished store or replacement here, such as ``build``, if any."""
    root = Root.read(home)
    if root and root.complete:
        root = Root.read(home.child(SUCCESSOR))
    return root.attrs if root else {}


def _check_room(home: Location, root: Root | None, arrays: Sequence[TiledArray]) -> None:
    per_chunk = _DISK_BYTES_PER_CHUNK
    needed = sum(s.most_bytes + s.chunks * per_chunk for s in arrays)
    needed += _METADATA_BYTES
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
class Transaction:
    """A store under construction at `location`, which is inside `home` if it replaces another.

    `build` is a digest of the source and options, by which a later run knows its own store.
    """

    home: Location
    location: Location
    build: str

    @classmethod
    def begin(
        cls,
        home: Location,
        names: list[str],
        build: str,
        overwrite: bool,
        arrays: Sequence[TiledArray],
    ) -> Transaction:
        """Start a store with these members, or take up an unfinished one of the same `build`."""
        root, location = check_target(home, overwrite), home
        _check_room(home, root, arrays)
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
            for name in (CHECKPOINTS, *root.members):
                location.child(name).remove()
        if not resuming:
            for name in names:
                if home.child(name).exists() and name not in _members_at(home):
                    raise StoreError(f"{home.child(name)} is not part of the store. Move it away.")
            packing = arrays[0].packing if arrays else None
            Root.unfinished(names, build=build, step=packing and packing.step).write(location)
        return cls(home, location, build)

    def commit(self, files: Mapping[str, bytes], names: list[str]) -> None:
        """Write the last files, the ``complete`` mark last, and put the store in its place."""
        root = Root.read(self.location)
        if root is None or root.attrs.get("build") != self.build:
            raise StoreError(f"{self.home} was changed by another build. Run one at a time.")
        for key in sorted(files, key=lambda key: key == ROOT):
            self.location.child(key).write(files[key])
        if self.location != self.home:
            stale = sorted({*_members_at(self.home), *names})
            # From this one write on, readers get the new store.
            Root.unfinished(stale, successor=SUCCESSOR).write(self.home)
            _promote(self.home)
        self.home.child(CHECKPOINTS).remove()
        for key in filter(_is_scrap, self.home.keys()):
            if key.startswith(f".{ROOT}.") or key.partition("/")[0] in names:
                self.home.child(key).remove()

    def abandon(self) -> None:
        """Delete an unfinished store that is not worth resuming."""
        for name in (CHECKPOINTS, *_members_at(self.location), ROOT):
            self.location.child(name).remove()
        if not self.location.keys():
            self.location.remove()


def _promote(home: Location) -> None:
    """Replace the old store with the finished new one.

    Object stores cannot rename, so the new one is copied, and stays whole until last.
    """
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
    """Whether a key is a temporary file that a killed process left half written."""
    name = key.rpartition("/")[2]
    return name.startswith(".") and name.endswith(".part")
