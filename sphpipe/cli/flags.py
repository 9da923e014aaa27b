"""The flags of a command, made from declared options, and the sections of its ``--help``."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperCommand

from sphpipe.options import GROUPS, RUNNING, Option, declared, grouped
from sphpipe.sources.options import COMMON_OPTIONS

Given = dict[str, Any]
"""The options that a user gave, by name."""

COMMON = {
    "build": COMMON_OPTIONS,
    "eval": ("output", "quantity", "variable", "height", "time"),
    "grid": ("output", "step", "region", "like", "quantity", "height", "time"),
    "heights": ("output", "to", "from_geoid", "crs", "outside", "overwrite"),
}


@dataclass(frozen=True)
class Flags:
    """Marks a command's parameter that stands for the options of `kind`, or for some of them."""

    kind: type
    only: Collection[str] | None = None
    without: Collection[str] = ()

    @property
    def options(self) -> dict[str, Option]:
        names = {*(self.only or declared(self.kind))} - {*self.without}
        return {name: each for name, each in declared(self.kind).items() if name in names}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer takes it: with a flag for each option of its `Flags` parameters.

    Each such parameter gets the options that were `Given`.
    """
    signature = inspect.signature(command, eval_str=True)
    groups: dict[str, dict[str, Option]] = {}
    parameters = []
    for name, each in signature.parameters.items():
        if marks := [x for x in get_args(each.annotation) if isinstance(x, Flags)]:
            groups[name] = marks[0].options
            parameters += [_parameter(*item) for item in groups[name].items()]
        else:
            parameters.append(each.replace(kind=each.KEYWORD_ONLY))

    @wraps(command)
    def run(**values: Any) -> None:
        given = {name: _given(options, values) for name, options in groups.items()}
        command(**values, **given)

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run


def _parameter(name: str, option: Option) -> inspect.Parameter:
    is_switch, metavar = option.flag_type is bool, option.metavar
    flag = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar and metavar.removesuffix(" ..."),
        help=option.help,
        rich_help_panel=option.group,
    )
    annotation = Annotated[bool if is_switch else option.flag_type | None, flag]  # type: ignore[valid-type]
    default = False if is_switch else None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


def _given(options: dict[str, Option], values: Given) -> Given:
    """Take these options out of a command's values, and split those that are lists."""
    given = {}
    for name, option in options.items():
        if (value := values.pop(name)) is None or value is False:
            continue
        if "," in (option.metavar or ""):
            # GMT's users write a range of numbers with slashes.
            separator = "[,/]" if "float" in option.annotation else ","
            value = tuple(part.strip() for part in re.split(separator, value))
        given[name] = value
    return given


def help_sections(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Each argument and option of a command with its help, by the title of its section."""
    records: dict[str, dict[str, tuple[str, str]]] = {"argument": {}, "option": {}}
    groups = {}
    for each in command.get_params(context):
        if record := each.get_help_record(context):
            records[each.param_type_name][each.name] = record
            panel = getattr(each, "rich_help_panel", None)
            groups[each.name] = panel if panel in GROUPS else RUNNING
    options, titles = records["option"], {"Options": [*records["option"]]}
    if command.name in COMMON:
        titles = grouped({name: groups[name] for name in options}, COMMON[command.name])
    sections = {"Arguments": list(records["argument"].values())}
    sections |= {title: [options[name] for name in names] for title, names in titles.items()}
    return {title: rows for title, rows in sections.items() if rows}


class GroupedCommand(TyperCommand):
    """A command whose help has sections. Typer's own need Rich, which is slow to import."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, rows in help_sections(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(rows)
