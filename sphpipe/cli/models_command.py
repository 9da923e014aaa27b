"""``sphpipe models``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from sphpipe.errors import InputError

if TYPE_CHECKING:
    from sphpipe.formats.catalogue.entries import Entry

_HEADINGS = ["name", "kind", "degree", "size", "here", "citation"]


def models(
    word: Annotated[
        str,
        Argument(
            metavar="WORD",
            help="List only those with this in their name, kind or area. A name gives its details.",
            show_default=False,
        ),
    ] = "",
) -> None:
    """List the models and geoid grids that can be given by name."""
    from sphpipe.formats.catalogue.entries import by_key, entries, key_of
    from sphpipe.formats.catalogue.inventory import Inventory

    inventory, key = Inventory.take(), key_of(word)

    def file_of(entry: Entry) -> Path | None:
        return inventory.file_of(entry) or inventory.archive_of(entry)

    if named := by_key().get(key):
        return _print_table(_details(named, file_of(named)))
    chosen = [x for x in entries() if key in key_of(" ".join([*_names(x), _kind(x), x.area]))]
    if not chosen:
        raise InputError(f"No model or grid has {word!r} in its name, kind or area. Leave it out.")
    # Two tables, so that the grids' long names do not widen that of the models.
    tables = [[_row(x, file_of(x)) for x in chosen if x.is_grid == grids] for grids in (0, 1)]
    for number, rows in enumerate(filter(None, tables)):
        print("\n" * number, end="")
        _print_table([_HEADINGS, *rows])


def _names(entry: Entry) -> list[str]:
    return [entry.name, *entry.aliases]


def _kind(entry: Entry) -> str:
    return entry.kind if entry.body == "earth" else f"{entry.kind}, {entry.body.title()}"


def _size(entry: Entry) -> str:
    from sphpipe.display import size_text

    return "unknown" if entry.size is None else size_text(entry.size)


def _row(entry: Entry, file: Path | None) -> list[str]:
    name = entry.name if entry.is_grid else ", ".join(_names(entry))
    here = "yes" if file else "no"
    return [name, _kind(entry), str(entry.degree or "-"), _size(entry), here, entry.citation]


def _details(entry: Entry, file: Path | None) -> list[list[str]]:
    facts = {
        "name": ", ".join(_names(entry)),
        "kind": _kind(entry),
        "degree": entry.degree,
        "area": entry.area,
        "tide system": entry.tide_system,
        "size": _size(entry),
        "citation": entry.citation,
        "here": file or "no",
        "looked for as": ", ".join(entry.files),
        "address": entry.download.url,
    }
    return [[label, str(value)] for label, value in facts.items() if value]


def _print_table(rows: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
