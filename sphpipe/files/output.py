"""The one way in which a result becomes a file: write a part, check it, and put it in place."""

from __future__ import annotations

import io
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any, BinaryIO

from sphpipe.errors import AccessError, SphpipeError
from sphpipe.files.local import LocalPath
from sphpipe.files.location import Location

Faults = tuple[type[Exception], ...]
_PROBE_BYTES = 1 << 20


@contextmanager
def drafted(
    target: Location, is_whole: Callable[[Path], bool], faults: Faults = ()
) -> Iterator[Path]:
    """Yield a path to write to. The file becomes `target` if it then passes `is_whole`.

    `faults` are the errors by which the writing library reports a failure. Those and a failed check
    raise `AccessError`, and whatever was at `target` stays.
    """
    target.check_writable()
    local = isinstance(target, LocalPath) and not target.is_stream()
    place = "it" if local else f"it in {tempfile.gettempdir()} (set by TMPDIR)"
    cause = None
    failures: Faults = (OSError, *faults)
    try:
        with _part(target if local else None) as folder:
            # Dask would take a draft that ends in .parquet for a part of the dataset around it.
            suffix = PurePath(target.name).suffix[:20].lower().replace(".parquet", "")
            path = folder / f"draft{suffix}"
            try:
                yield path
                # A network disk may tell only now that it is full.
                with path.open("rb+") as file:
                    os.fsync(file)
                if not is_whole(path):
                    raise OSError("it does not read back as it was written")
            except failures as error:
                cause = None if isinstance(error, SphpipeError) else _cause(error, folder)
                raise
            target.receive(path)
    except (SphpipeError, BrokenPipeError):
        raise
    except failures as error:
        cause = cause or getattr(error, "strerror", None) or str(error)
        raise AccessError(
            f"{target}: cannot write {place}: {cause.rstrip('.')}. Any earlier file there is kept."
        ) from None


@contextmanager
def written(
    target: Location, is_whole: Callable[[Path], bool] = lambda _: True, faults: Faults = ()
) -> Iterator[BinaryIO]:
    """Yield an open file, as `drafted` yields a path. Every write to it is checked."""
    if isinstance(target, LocalPath) and target.is_stream():
        with target.create() as file:
            yield file
        return
    with drafted(target, is_whole, faults) as path, _WatchedFile(path, "w") as raw:
        try:
            with io.BufferedWriter(raw) as file:
                yield file
        finally:
            if raw.failure:
                raise raw.failure


@contextmanager
def drafted_folder(target: Location, last: str) -> Iterator[Path]:
    """Yield a path at which to make a folder, which then takes the place of `target`.

    A bucket cannot rename, so there the file `last`, by which readers know the folder, is the
    first to go and the last to come.
    """
    target.check_writable()
    local = target if isinstance(target, LocalPath) else None
    try:
        with _part(local) as folder:
            draft = LocalPath(folder / "draft", str(target))
            yield draft.path
            if local:
                _exchange(draft.path, local.path.resolve(), folder / "earlier")
                return
            target.child(last).remove()
            target.remove()
            for key in sorted(draft.keys(), key=last.__eq__):
                target.child(key).receive(draft.path / key)
    except SphpipeError:
        raise
    except OSError as error:
        raise AccessError(
            f"{target}: cannot write it: {error.strerror or error}. Any earlier one there is kept."
        ) from None


def _exchange(new: Path, final: Path, aside: Path) -> None:
    try:
        with suppress(FileNotFoundError):
            final.rename(aside)
        new.rename(final)
    finally:
        if aside.exists() and not final.exists():
            aside.rename(final)


class _WatchedFile(io.FileIO):
    """A file that remembers a failed write, which a library may swallow or report as its own."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError as error:
            self.failure = error
            raise


@contextmanager
def _part(target: Location | None) -> Iterator[Path]:
    """Yield a hidden folder beside the target, or else a temporary one. Remove abandoned ones."""
    home, start = Path(tempfile.gettempdir()), ".sphpipe."
    if isinstance(target, LocalPath):
        final = target.path.resolve()
        home, start = final.parent, f".{os.fsdecode(os.fsencode(final.name)[:200])}."
        home.mkdir(parents=True, exist_ok=True)
    earlier = re.compile(re.escape(start) + r"[0-9a-f]{8}\.part")
    with suppress(OSError):
        for each in (x for x in home.iterdir() if earlier.fullmatch(x.name)):
            with suppress(OSError), _locked(each):
                LocalPath(each, each.name).remove()
    folder = home / f"{start}{uuid.uuid4().hex[:8]}.part"
    # Until it is locked, it must not have a name that another writer takes for abandoned.
    fresh = folder.with_suffix(".new")
    fresh.mkdir(0o777 if target else 0o700)
    try:
        with _locked(fresh):
            yield fresh.rename(folder)
    finally:
        with suppress(OSError):
            LocalPath(folder, folder.name).remove()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock that ends with the process. Raises `BlockingIOError` if another run has it."""
    if sys.platform == "win32":
        # There a file that is being written cannot be deleted.
        yield
        return
    import fcntl

    handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:
            pass  # Some network disks have no locks.
        yield
    finally:
        os.close(handle)


def _cause(error: Exception, folder: Path) -> str:
    """Why a write failed. GDAL and SQLite do not say, so the system is asked by writing more."""
    if strerror := getattr(error, "strerror", None):
        return str(strerror)
    try:
        for path in folder.iterdir():
            with path.open("ab") as file:
                file.write(bytes(_PROBE_BYTES))
    except OSError as refusal:
        return str(refusal.strerror)
    return str(error.__cause__ or error)
