"""`Entry`: what the catalogue knows of one model or grid."""

from dataclasses import dataclass


def key_of(name: str) -> str:
    """A name without what may differ between two spellings of it: case, hyphens, underscores."""
    return name.lower().replace("-", "").replace("_", "")


@dataclass(frozen=True)
class Download:
    """A publisher's address, and the SHA-256 of each file that comes from it.

    `checksums` pairs file names with digests. Of an archive they are the members to keep, with the
    one that a reader opens last.
    """

    url: str
    checksums: tuple[tuple[str, str], ...]

    @classmethod
    def of_file(cls, url: str, sha256: str) -> "Download":
        """The download of one file that is kept as it comes."""
        return cls(url, ((url.rpartition("/")[2], sha256),))

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]

    @property
    def main_file(self) -> str:
        return self.checksums[-1][0]

    @property
    def is_archive(self) -> bool:
        return self.name != self.main_file


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A named model or grid.

    Attributes
    ----------
    kind : {"gravity", "magnetic", "geoid grid"}
    size
        Of the unpacked files in bytes, or None if it is not known.
    other_files
        Further names under which the same model is distributed.
    mark
        A pattern that the start of a file must hold, where its name alone could be another model's.
    """

    name: str
    aliases: tuple[str, ...] = ()
    kind: str
    degree: int | None = None
    body: str = "earth"
    area: str = ""
    tide_system: str | None = None
    size: int | None
    citation: str
    download: Download
    other_files: tuple[str, ...] = ()
    mark: bytes | None = None

    @property
    def is_grid(self) -> bool:
        return self.degree is None

    @property
    def files(self) -> tuple[str, ...]:
        return (self.download.main_file, *self.other_files)
