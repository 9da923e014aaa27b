"""How options are grouped: in ``--help``, in the manual and in the docstring of `build`."""

from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand

COMMON = {
    "build": ("quantity", "heights", "variable", "eps", "region"),
    "eval": ("output", "quantity", "variable", "height", "time"),
    "heights": ("output", "to", "crs", "outside", "overwrite"),
}
_GROUPS = {
    "Reading points": (
        "lat lon crs x y z height height_unit angle_format date_format sheet encoding"
    ),
    "Reading heights": "band keep_type force",
    "What to compute": (
        "quantity heights degree min_degree derivative time epochs ellipsoid tide_system"
    ),
    "Grids": "variable vector method gaps",
    "Geoid and water height": "correction correction_units offset mean smoothing love_numbers",
    "What a file does not state": "format kind gm radius normalization csphase source_tide_system",
    "Error and size": "eps tolerance compact kernel oversampling",
    "Running and writing": (
        "name outside overwrite workers scheduler plan verbose storage_option storage_options help"
    ),
}


def grouped(command: str, names: Collection[str]) -> dict[str, list[str]]:
    """A command's options by the title of their group, with the common ones first."""
    left, groups = list(names), {}
    table = {"Common options": COMMON[command]} | {k: x.split() for k, x in _GROUPS.items()}
    for title, members in table.items():
        groups[title] = [name for name in members if name in left]
        left = [name for name in left if name not in members]
    groups["Other options"] = left
    return {title: members for title, members in groups.items() if members}


def help_sections(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Each argument and option of a command with its help, by the title of its section."""
    records: dict[str, dict[str, tuple[str, str]]] = {"argument": {}, "option": {}}
    for each in command.get_params(context):
        if record := each.get_help_record(context):
            records[each.param_type_name][each.name] = record
    options = records["option"]
    groups = grouped(command.name, options) if command.name in COMMON else {"Options": [*options]}
    sections = {"Arguments": list(records["argument"].values())}
    sections |= {title: [options[name] for name in names] for title, names in groups.items()}
    return {title: rows for title, rows in sections.items() if rows}


class GroupedCommand(TyperCommand):
    """A command whose help has sections. Typer's own need Rich, which is slow to import."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, rows in help_sections(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)
