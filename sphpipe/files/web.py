"""Locations on a web server, which can only be read.

The requests are made here, on fsspec's session. Its own methods log whole URLs, take a failure
for an absent file, and do not check that a server honoured a range.
"""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from tempfile import TemporaryFile
from typing import Any, BinaryIO, NoReturn, TypeVar
from urllib.parse import quote, unquote
from urllib.request import getproxies, proxy_bypass

from sphpipe.errors import AccessError, MissingError
from sphpipe.files.access import Access
from sphpipe.files.location import Location
from sphpipe.files.ranged import FIRST_BYTES, changed, open_ranged
from sphpipe.files.retry import BrokenBody, retried

_SILENCE_SECONDS = 30
_PAST_THE_END = 416
T = TypeVar("T")


@dataclass(frozen=True)
class WebAddress(Location):
    """A URL. `path` and `query` are encoded as they are sent: a signature covers those bytes."""

    access: Access
    path: str
    query: str = field(repr=False)

    def __str__(self) -> str:
        return self.access.origin + self.path

    @property
    def name(self) -> str:
        return unquote(self.path.rstrip("/").rpartition("/")[2])

    def child(self, key: str) -> WebAddress:
        return replace(self, path=f"{self.path.rstrip('/')}/{quote(key)}")

    def sibling(self, name: str) -> WebAddress:
        return replace(self, path=self.path.rpartition("/")[0]).child(name)

    def exists(self) -> bool:
        with suppress(MissingError):
            return self.size() >= 0
        return False

    def is_folder(self) -> bool:
        return False

    def keys(self) -> list[str]:
        raise AccessError(f"{self}: HTTP cannot list a folder. Name a file, or use a bucket's URL.")

    def size(self) -> int:
        async def take(response: Any) -> int:
            if response.status != 200:
                return _extent(response)[1]
            if response.content_length is not None and "Content-Encoding" not in response.headers:
                return response.content_length
            return sum([len(block) async for block in response.content.iter_any()])

        # Not HEAD, since a signature is good for one method only.
        return self._get(take, (0, 1))

    def read(self) -> bytes:
        return self._get(lambda response: response.read())

    def open(self) -> BinaryIO:
        async def take(response: Any) -> BinaryIO:
            if response.status == 200:
                return await _downloaded(response)
            (start, size), tag = _extent(response), response.headers.get("ETag")
            if start:
                raise BrokenBody
            head = await response.read() if size else b""
            return open_ranged(size, lambda *span: self._block(span, size, tag), head)

        return self._get(take, (0, FIRST_BYTES))

    def check_writable(self, *_: Any, **__: Any) -> NoReturn:
        raise AccessError(f"{self}: HTTP is read-only. Write to a folder or a bucket.")

    create = copy_to = remove = check_writable

    def _block(self, span: tuple[int, int], size: int, tag: str | None) -> bytes:
        async def take(response: Any) -> bytes:
            start, total = _extent(response)
            if (total, response.headers.get("ETag")) != (size, tag):
                raise changed(self)
            block = await response.read()
            if start != span[0] or not block:
                raise BrokenBody
            return block

        return self._get(take, span)

    def _get(self, take: Callable[[Any], Awaitable[T]], span: tuple[int, int] | None = None) -> T:
        async def get(system: Any, span: tuple[int, int] | None) -> T:
            from aiohttp import ClientTimeout
            from yarl import URL

            options = self.access.options
            headers = {name: str(value) for name, value in options.get("headers", {}).items()}
            if span:
                headers |= {"Range": f"bytes={span[0]}-{span[1] - 1}"}
            seconds = float(options.get("timeout", _SILENCE_SECONDS))
            url = URL(f"{self}?{self.query}" if self.query else str(self), encoded=True)
            session = await system.set_session()
            async with session.get(
                url,
                headers={"Accept-Encoding": "identity", **headers},
                proxy=None
                if session.trust_env or proxy_bypass(url.host or "")
                else getproxies().get(url.scheme),
                timeout=ClientTimeout(sock_connect=seconds, sock_read=seconds),
            ) as response:
                if not (span and response.status == _PAST_THE_END):
                    response.raise_for_status()
                encoded = response.headers.get("Content-Encoding", "identity") != "identity"
                if not (span and encoded and response.status == 206):
                    return await take(response)
            # A range of an encoded body cannot be decoded, so the whole of it is taken.
            return await get(system, None)

        def request() -> T:
            from fsspec.asyn import sync

            system = self.access.connect()[0]
            return sync(system.loop, get, system, span)

        return retried(request, self, "read")


def _extent(response: Any) -> tuple[int, int]:
    """Where a partial answer starts, and the size of the whole file."""
    text = response.headers.get("Content-Range", "")
    if match := re.fullmatch(r"bytes (?:(\d+)-\d+|\*)/(\d+)", text):
        return int(match[1] or 0), int(match[2])
    if response.status == _PAST_THE_END:
        return 0, 0
    raise BrokenBody


async def _downloaded(response: Any) -> BinaryIO:
    """The whole body on disk, for a server that does not serve ranges."""
    with ExitStack() as stack:
        file = stack.enter_context(TemporaryFile())
        async for block in response.content.iter_any():
            file.write(block)
        file.seek(0)
        stack.pop_all()
        return file
