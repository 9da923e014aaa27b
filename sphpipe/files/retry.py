"""Retries requests after transient failures, and explains the permanent ones.

Libraries put URLs, headers and keys into their exceptions. So none of their text is quoted, and
none of them is left in the chain of the error that is raised here.
"""

from __future__ import annotations

import logging
import random
import re
from collections.abc import Callable
from dataclasses import dataclass
from time import sleep
from typing import TypeVar

from sphpipe.errors import AccessError, DeniedError, MissingError, SphpipeError

ATTEMPTS = 8
FIRST_PAUSE = 0.2
"""Seconds, at most, before the second attempt. It doubles each time."""

_TRANSIENT = re.compile(
    "Timeout|Connect|Payload|Incomplete|HTTPClientError|ResponseParser|ResponseStreaming"
    "|ServiceRe(quest|sponse)Error|ChecksumError|BrokenBody|ChunkedEncoding"
)
# S3's names for failures that botocore or s3fs repeat, or that a new upload cures. They may come
# with a 4xx, or in the body of a 200.
_TRANSIENT_CODES = re.compile(
    r"InternalError|SlowDown|RequestTimeout\w*|\w*Throttl\w*|(Request|Bandwidth)LimitExceeded"
    "|PriorRequestNotComplete|BadDigest|XAmzContentSHA256Mismatch|NoSuchUpload"
)
_KEYS = "Check the credentials in storage_options (--storage-option) or the environment"
_log = logging.getLogger("sphpipe")
# Its own generator: workers with one seed must not come back in step.
_jitter = random.SystemRandom()
T = TypeVar("T")


class BrokenBody(Exception):
    """An answer that does not hold the bytes that were asked for."""


@dataclass(frozen=True)
class _Failure:
    """A library's exception, reduced to what is safe to show."""

    name: str
    kinds: str
    status: int | None
    code: str
    unknown_option: str | None

    @classmethod
    def of(cls, error: BaseException) -> _Failure:
        chain = [error]
        while (cause := chain[-1].__cause__) and cause not in chain:
            chain.append(cause)
        kinds = " ".join(kind.__name__ for each in chain for kind in type(each).__mro__)
        status, code = next(filter(None, map(_answer, chain)), (None, ""))
        if not status and type(error) is OSError and str(error).startswith("Forbidden"):
            status = 403  # gcsfs keeps only the word.
        option = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        return cls(type(error).__name__, kinds, status, code, option and option[1])

    def __str__(self) -> str:
        return f"HTTP {self.status} {self.code}".strip() if self.status else self.name

    @property
    def is_transient(self) -> bool:
        if _TRANSIENT_CODES.fullmatch(self.code):
            return True
        if self.status and self.status >= 300:
            return self.status in (408, 429) or (self.status >= 500 and self.status != 501)
        return bool(_TRANSIENT.search(self.kinds)) and not self._is("SSL|Certificate")

    def explained(self, place: object, action: str, attempts: str) -> AccessError:
        if self.code == "NoSuchBucket":
            return MissingError(f"{place}: no such bucket. Check its name, or create it first.")
        if not self.is_transient and (self.status in (404, 410) or self._is("FileNotFoundError")):
            return MissingError(f"{place}: no such file or folder. Check the URL.")
        if self.is_transient:
            why = f"{self} on the last of {attempts} attempts. Check the address, or try later."
        elif self.status in (401, 403) or self._is("PermissionError"):
            why = f"access is denied ({self}). {_KEYS}, their rights, and that none has expired."
        elif self._is("Credential|Authentication"):
            why = f"no usable credentials ({self}). {_KEYS}. For public data, pass anon=true."
        elif self._is("SSL|Certificate"):
            why = f"no secure connection ({self}). Check the address and the trusted certificates."
        elif self.unknown_option:
            why = f"there is no storage option {self.unknown_option!r}. Check its spelling."
        else:
            why = f"{self}. Check the URL and storage_options (--storage-option)."
        kind = DeniedError if self.status == 403 else AccessError
        return kind(f"{place}: cannot {action} it: {why}")

    def _is(self, kinds: str) -> bool:
        return bool(re.search(kinds, self.kinds))


def _answer(error: BaseException) -> tuple[int, str] | None:
    """The HTTP status and S3's name for it: of botocore, Requests, aiohttp, Azure or gcsfs."""
    if isinstance(response := getattr(error, "response", None), dict):
        status = response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        code = str(response.get("Error", {}).get("Code"))
        return status and (status, code if code.isalnum() and code[0].isalpha() else "")
    # aiohttp's parser gives a body that is cut short a `code` of 400, which no server sent.
    if isinstance(status := getattr(response, "status_code", None), int):
        return status, ""
    names = ["code"] if type(error).__name__ == "HttpError" else ["status", "status_code"]
    statuses = (getattr(error, name, None) for name in names)
    return next(((status, "") for status in statuses if isinstance(status, int)), None)


def is_past_the_end(error: BaseException) -> bool:
    """Whether a server refused a range because it starts beyond the end of the file."""
    return _Failure.of(error).status == 416


def retried(
    request: Callable[[], T], place: object, action: str, only: re.Pattern[str] | None = None
) -> T:
    """Call an idempotent request, with retries. `place` and `action` are for messages.

    For a client with retries of its own, `only` matches the failures that it does not repeat.
    """
    attempt = 1
    while True:
        try:
            return request()
        except (SphpipeError, MemoryError):
            raise
        except Exception as error:
            failure = _Failure.of(error)
        if only and not only.match(str(failure)):
            raise failure.explained(place, action, "the client's")
        if not failure.is_transient or attempt == ATTEMPTS:
            raise failure.explained(place, action, str(ATTEMPTS))
        _log.debug("%s: %s; trying again", str(place), failure)
        pause(attempt)
        attempt += 1


def is_transient(error: BaseException) -> bool:
    """Whether the request that failed so may succeed if it is repeated."""
    return _Failure.of(error).is_transient


def pause(attempt: int) -> None:
    """Wait after a failed attempt, the longer the later it was."""
    sleep(FIRST_PAUSE * 2 ** (attempt - 1) * _jitter.uniform(0.5, 1))
