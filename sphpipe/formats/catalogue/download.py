"""Brings an entry's files into the download folder, checked, and whole or not at all."""

import hashlib
import logging
import os
import shutil
import tarfile
import threading
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from sphpipe.errors import AccessError, SphpipeError
from sphpipe.files import retry
from sphpipe.formats.catalogue.entries import Download
from sphpipe.formats.catalogue.inventory import download_folder
from sphpipe.progress import delayed_progress

_STAGE = ".partial-"
# A download that has written nothing for this many seconds was killed.
_ABANDONED = 3600

ATTEMPTS = 4
TIMEOUT = 30.0
"""Seconds for which a server may stay silent."""

_CHUNK_BYTES = 1 << 16
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError)


class NotObtained(Exception):
    """A file that did not arrive, or is not the publisher's. The message is only the cause."""


def is_offline() -> bool:
    """Whether ``SPHPIPE_OFFLINE`` forbids downloads."""
    return os.environ.get("SPHPIPE_OFFLINE", "").strip().lower() not in ("", "0", "false", "no")


def fetch(download: Download) -> Path:
    """Download the files, and return the one to read."""
    with _staging(download) as stage:
        received = _retrieve(download, stage)
        if download.is_archive:
            _extract(received, download, stage)
    return download_folder() / download.main_file


def install(archive: Path, download: Download) -> Path:
    """Take the files from an archive that is here already, and return the one to read."""
    with _staging(download) as stage:
        _extract(archive, download, stage)
    return download_folder() / download.main_file


def remove_abandoned() -> None:
    """Delete what killed downloads have left. Those that still run are spared."""
    for stage in download_folder().glob(f"{_STAGE}*"):
        with suppress(OSError):
            written = max(path.stat().st_mtime for path in (stage, *stage.rglob("*")))
            if written < time.time() - _ABANDONED:
                shutil.rmtree(stage)


@contextmanager
def _staging(download: Download) -> Iterator[Path]:
    """Yield a folder of this call's own, from which the files then move to their place.

    No lock is needed: two processes can only replace a file with the same bytes.
    """
    folder = download_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=_STAGE, dir=folder) as stage:
            yield Path(stage)
            # The file by which a model is found moves last.
            for name, _ in download.checksums:
                Path(stage, name).replace(folder / name)
    except SphpipeError:
        raise
    except OSError as error:
        raise AccessError(
            f"Cannot write {download.main_file} to {folder}: {error.strerror or error}. Set "
            "SPHPIPE_CACHE_DIR to a folder that is writable and has room."
        ) from None


def _retrieve(download: Download, stage: Path) -> Path:
    import pooch
    import requests

    known_hash = None if download.is_archive else f"sha256:{download.checksums[0][1]}"
    logging.getLogger("sphpipe").info("Downloading %s", download.url)
    with delayed_progress(f"Downloading {download.name}") as advance, _quiet(pooch.get_logger()):
        get = pooch.HTTPDownloader(_Bar(advance), _CHUNK_BYTES, timeout=TIMEOUT)

        def write_anew(url: str, path: str, registry: object) -> None:
            # Pooch's temporary file can be read only by its owner, and a cache may be shared.
            Path(path).unlink()
            get(url, path, registry)

        for attempt in range(1, ATTEMPTS + 1):
            try:
                pooch.retrieve(
                    download.url, known_hash, download.name, stage, downloader=write_anew
                )
                break
            except requests.RequestException as error:
                if attempt == ATTEMPTS or not retry.is_transient(error):
                    raise NotObtained(_cause_of(error)) from error
                retry.pause(attempt)
            except ValueError as error:
                raise NotObtained(f"{download.name} does not match its checksum") from error
    return stage / download.name


def _cause_of(error: Exception) -> str:
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code}"
    # Silence in the middle of a reply is raised as a ConnectionError.
    if isinstance(error, exceptions.Timeout) or "timed out" in str(error):
        return f"the server was silent for {TIMEOUT:g} s"
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the reply was cut short"
    if isinstance(error, exceptions.SSLError):
        return "no secure connection to the server could be made"
    return "the server could not be reached"


@dataclass
class _Bar:
    """Passes on what Pooch tells a progress bar of tqdm's kind."""

    advance: Callable[[float], None]
    total: int = 0

    def update(self, count: int) -> None:
        if self.total:
            self.advance(count / self.total)

    def reset(self) -> None:
        pass

    def close(self) -> None:
        pass


@contextmanager
def _quiet(logger: logging.Logger) -> Iterator[None]:
    """Drop this thread's messages, in which Pooch names the staging folder and advises coders."""
    thread = threading.get_ident()

    def of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger.addFilter(of_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(of_another_thread)


def _extract(archive: Path, download: Download, stage: Path) -> None:
    wanted = dict(download.checksums)
    try:
        for path, member in _members(archive):
            if (name := PurePosixPath(path).name) in wanted:
                with (stage / name).open("wb") as file:
                    shutil.copyfileobj(member, file)
    except (*_DAMAGE, OSError) as error:
        # The system's errors have a number, and those of bz2 have none.
        if isinstance(error, OSError) and error.errno:
            raise
        raise NotObtained(f"{download.name} is damaged, or was cut short") from error
    for name, sha256 in wanted.items():
        if not (stage / name).exists():
            raise NotObtained(f"{download.name} does not hold {name}")
        with (stage / name).open("rb") as written:
            if hashlib.file_digest(written, "sha256").hexdigest() != sha256:
                raise NotObtained(f"{name} in {download.name} does not match its checksum")


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    if archive.suffix.lower() == ".zip":
        with zipfile.ZipFile(archive) as folder:
            for name in folder.namelist():
                with folder.open(name) as member:
                    yield name, member
        return
    with tarfile.open(archive) as tar:
        for each in tar:
            if each.isfile() and (content := tar.extractfile(each)):
                yield each.name, content
