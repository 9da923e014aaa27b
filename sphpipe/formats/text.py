"""Text files as people save them, brought to one encoding and one kind of line end."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sphpipe.arrays import BoolArray, IntArray
from sphpipe.errors import InputError

CUT_SHORT = "If the file was cut short, fetch it again."

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Text:
    """A file's content as UTF-8 with ``\\n`` line ends, and its name for messages.

    It stays bytes, which the bulk parsers take without a copy.
    """

    data: bytes
    place: str

    @classmethod
    def decode(cls, raw: bytes, place: str = "") -> "Text":
        """Decode UTF-8, UTF-16 or UTF-32, and failing those Windows-1252, which covers Latin-1.

        A wrong guess among 8-bit code pages changes no digit or keyword. What cannot be decoded
        becomes U+FFFD, which no parser takes for part of a number.
        """
        if encoding := _wide_encoding(raw[:1024]):
            raw = raw.decode(encoding, "replace").encode()
        elif not raw.isascii():
            raw = raw.removeprefix(codecs.BOM_UTF8)
            try:
                codecs.getincrementaldecoder("utf-8")().decode(raw)
            except UnicodeDecodeError:
                raw = raw.decode("cp1252", "replace").encode()
        if not raw.isascii():
            # A header gets no-break spaces when it is copied from a web page.
            raw = raw.replace("\u00a0".encode(), b" ")
        if b"\r" in raw:
            raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # DOS programs end a file with Ctrl-Z.
        return cls(raw.removesuffix(b"\x1a"), place)

    def line_at(self, offset: int) -> int:
        """The number, from 1, of the line that holds a byte."""
        return self.data.count(b"\n", 0, offset) + 1

    def error(self, line: int, problem: str) -> InputError:
        """An error that names the file and the line."""
        return InputError(f"{self.place}, line {line}: {problem}")

    def error_at_end(self, problem: str) -> InputError:
        """An error that names the file and its last line."""
        return self.error(self.line_at(len(self.data) - 1), problem)

    def refuse(self, lines: IntArray, faults: BoolArray, problem: str) -> None:
        """Raise at the first line that is at fault, if any is."""
        if faults.any():
            raise self.error(int(lines[faults].min()), problem)

    @contextmanager
    def errors_at(self, line: int) -> Iterator[None]:
        """Add the file and the line to input errors that are raised within the block."""
        try:
            yield
        except InputError as error:
            raise self.error(line, str(error)) from None


def quoted(field: bytes) -> str:
    """A piece of a file, fit to be shown in a message."""
    return repr(field[:40].decode(errors="replace") + ("…" if len(field) > 40 else ""))


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.05 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
