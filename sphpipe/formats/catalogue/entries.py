"""The named models, and PROJ's geoid grids. docs/names.md gives the origin of each fact."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib import resources

_GEOGRAPHICLIB = "https://downloads.sourceforge.net/project/geographiclib/gravity-distrib"
_ICGEM = "https://icgem.gfz.de/getmodel/gfc"
_NCEI = "https://www.ncei.noaa.gov"
_PDS = "https://pds-geosciences.wustl.edu"
_PROJ = "https://cdn.proj.org"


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


# NGA's two are GeographicLib's files, since ICGEM's lack the series that completes the geoid.
MODELS = (
    Entry(
        name="egm96",
        kind="gravity",
        degree=360,
        tide_system="tide_free",
        size=2_085_913,
        citation="Lemoine et al. (1998), NASA/TP-1998-206861",
        download=Download(
            f"{_GEOGRAPHICLIB}/egm96.tar.bz2",
            (
                (
                    "egm96.egm.cof",
                    "fd427a88a944e2df46d3a3e1aefdb17a68e892e3decdf1382f3ca14de9b6f2ae",
                ),
                ("egm96.egm", "cdf0896bb34c1f8ad7ea1c4126cf949fe5069ad9df17c2a66cf3d81da096970e"),
            ),
        ),
        other_files=("egm96.zip",),
        mark=rb"ID\s+EGM1996A",
    ),
    Entry(
        name="egm2008",
        kind="gravity",
        degree=2190,
        tide_system="tide_free",
        size=75_756_094,
        citation="Pavlis et al. (2012), doi:10.1029/2011JB008916",
        download=Download(
            f"{_GEOGRAPHICLIB}/egm2008.tar.bz2",
            (
                (
                    "egm2008.egm.cof",
                    "ebed5b09e3da7aeae37ac49e7b8c803fda0a525462bba374f762d6345624d132",
                ),
                ("egm2008.egm", "031ecae647986faadf3f3a0177ba07ffcb73a2504b084c2e1c82b97cd9e61c75"),
            ),
        ),
        other_files=("egm2008.zip",),
        mark=rb"ID\s+EGM2008A",
    ),
    Entry(
        name="eigen-6c4",
        kind="gravity",
        degree=2190,
        tide_system="tide_free",
        size=177_702_723,
        citation="Förste et al. (2014), doi:10.5880/icgem.2015.1",
        download=Download.of_file(
            f"{_ICGEM}/7fd8fe44aa1518cd79ca84300aef4b41ddb2364aef9e82b7cdaabdb60a9053f1"
            "/EIGEN-6C4.gfc",
            "2ac274a66a25fb25bdddcec7074669867939345ad003bbc1ece3967450d48dc1",
        ),
        other_files=("EIGEN-6C4.zip",),
    ),
    Entry(
        name="xgm2019e",
        aliases=("xgm2019e_2159",),
        kind="gravity",
        degree=2190,
        tide_system="zero_tide",
        size=None,
        citation="Zingerle et al. (2020), doi:10.1007/s00190-020-01398-0",
        download=Download.of_file(
            f"{_ICGEM}/eeb03971cf6e533e6eeb6b010336463286dcda0846684248d5530acf8e800055"
            "/XGM2019e_2159.gfc",
            "ee24f7cf68f45b44cdbf3ccbf57e7382c7667869356061419f00f2ca951861e4",
        ),
        other_files=("XGM2019e_2159.zip",),
    ),
    Entry(
        name="igrf14",
        aliases=("igrf",),
        kind="magnetic",
        degree=13,
        size=42_411,
        citation="IAGA (2024), doi:10.5281/zenodo.14012302",
        download=Download.of_file(
            "https://www.ngdc.noaa.gov/IAGA/vmod/coeffs/igrf14coeffs.txt",
            "8f8d88403028fc4ee92c4f38d97b46e0a87e2cfc496045b43c9e26c1d6b0903c",
        ),
        other_files=("IGRF14.shc", "igrf14.wmm"),
    ),
    Entry(
        name="wmm2025",
        aliases=("wmm",),
        kind="magnetic",
        degree=12,
        size=4_554,
        citation="NOAA NCEI and BGS (2024), doi:10.25921/aqfd-sd83",
        download=Download(
            f"{_NCEI}/sites/default/files/2024-12/WMM2025COF.zip",
            (("WMM2025.COF", "dfa8597825af4e0b87ff4198a5b4fb661b3c49f4cd090cd0164e0259b075582f"),),
        ),
        other_files=("WMM.COF", "wmm2025.wmm"),
        mark=rb"(?i)WMM-?2025",
    ),
    Entry(
        name="wmmhr2025",
        aliases=("wmmhr",),
        kind="magnetic",
        degree=133,
        size=533_743,
        citation="NOAA NCEI and BGS (2024), World Magnetic Model High Resolution 2025",
        download=Download(
            f"{_NCEI}/sites/default/files/2025-01/WMMHR2025COF.zip",
            (("WMMHR.COF", "8851d40e57a1d948cb56d49b837612844890a941f93a73846a122b6c1182d504"),),
        ),
        other_files=("WMMHR2025.COF", "wmmhr2025.wmm"),
        mark=rb"(?i)WMMHR-?2025",
    ),
    Entry(
        name="grgm900c",
        kind="gravity",
        degree=900,
        body="moon",
        size=49_574_944,
        citation="Lemoine et al. (2014), doi:10.1002/2014GL060027",
        download=Download.of_file(
            f"{_PDS}/grail/grail-l-lgrs-5-rdr-v1/grail_1001/shadr/gggrx_0900c_sha.tab",
            "dab6ab06e0d3d7cbc594ea4bd03151a65534ed5fdf4f147ae38662428c04454e",
        ),
    ),
    Entry(
        name="gmm-3",
        kind="gravity",
        degree=120,
        body="mars",
        size=900_604,
        citation="Genova et al. (2016), doi:10.1016/j.icarus.2016.02.050",
        download=Download.of_file(
            f"{_PDS}/mro/mro-m-rss-5-sdp-v1/mrors_1xxx/data/shadr/gmm3_120_sha.tab",
            "eb4913b1afb6682406e6a9dad5be7918a162fa8462473c9a2e7aae258d4c2c9c",
        ),
    ),
)


@cache
def entries() -> tuple[Entry, ...]:
    """The models, then the grids."""
    table = resources.files(__package__).joinpath("proj_grids.csv").read_text("utf-8")
    return (*MODELS, *map(_grid, csv.DictReader(table.splitlines())))


@cache
def by_key() -> dict[str, Entry]:
    """The entries by the `key_of` each name and alias."""
    return {key_of(name): entry for entry in entries() for name in (entry.name, *entry.aliases)}


def _grid(row: dict[str, str]) -> Entry:
    # PROJ too takes a grid's name from before version 7 for the same grid.
    old = (row["old_name"],) if row["old_name"] else ()
    return Entry(
        name=row["name"],
        aliases=(row["name"].removesuffix(".tif"), *old),
        kind="geoid grid",
        area=row["area"],
        size=int(row["size"]),
        citation=row["credit"],
        download=Download.of_file(f"{_PROJ}/{row['name']}", row["sha256"]),
        other_files=old,
    )
