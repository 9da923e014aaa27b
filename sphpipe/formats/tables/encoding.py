"""Detects a text file's encoding, and reads it as ASCII-compatible bytes."""

import codecs
from collections.abc import Generator
from dataclasses import dataclass

from sphpipe.errors import InputError
from sphpipe.files.location import Location

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: None,
}
_NOT_TEXT = {
    b"\x1f\x8b": "compressed with gzip twice",
    b"PK\x03\x04": "a zip archive within an archive",
    b"BZh9": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
}


@dataclass(frozen=True)
class TextFile:
    """A file and the codec that turns it into UTF-8.

    Without a codec its bytes pass as they are. That serves UTF-8 and the legacy code pages alike,
    with no guess at which one it is.
    """

    location: Location
    codec: str | None
    mark: bytes
    # Whether the length is known before the end is reached.
    sized: bool = True

    @classmethod
    def detect(cls, location: Location, head: bytes, encoding: str | None) -> "TextFile":
        """Find the encoding: from the byte-order mark, else `encoding`, else the first bytes."""
        for mark, codec in _MARKS.items():
            if head.startswith(mark):
                return cls(location, codec, mark)
        if encoding is not None:
            try:
                "a".encode(encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {encoding} is unknown. Use a name such as cp1252 or shift_jis."
                ) from None
            return cls(location, encoding, b"")
        even, odd = head[0::2].count(0), head[1::2].count(0)
        if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
            return cls(location, "utf-16-be" if even > odd else "utf-16-le", b"")
        kind = next((kind for magic, kind in _NOT_TEXT.items() if head.startswith(magic)), None)
        if kind or even or odd:
            raise InputError(
                f"{location} is {kind or 'not Parquet, and holds NUL bytes, as text does not'}. "
                "Give the points as plain CSV or as Parquet."
            )
        return cls(location, None, b"")

    def chunks(self, size: int) -> Generator[tuple[bytes, int], None, None]:
        """The text after the mark, in chunks, each with the number of file bytes that it took."""
        decoder = codecs.getincrementaldecoder(self.codec)() if self.codec else None
        with self.location.open() as file:
            file.seek(len(self.mark))
            try:
                while raw := file.read(size):
                    yield (decoder.decode(raw).encode() if decoder else raw), len(raw)
                if decoder:
                    decoder.decode(b"", final=True)
            except UnicodeError:
                raise InputError(
                    f"{self.location}: the text before byte {file.tell()} is not valid "
                    f"{self.codec}. Check --encoding, or save the file again as UTF-8."
                ) from None
