"""How an option is declared: once, as a field of a dataclass, for functions and commands alike."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any, TypeVar

from sphpipe.errors import KeywordError

F = TypeVar("F", bound=Callable[..., Any])

COMMON, RUNNING = "Common options", "Running and writing"
POINTS, HEIGHTS = "Reading points", "Reading heights"
COMPUTING, GRIDS, GEOID = "What to compute", "Grids", "Geoid and water height"
UNSTATED, ACCURACY = "What a file does not state", "Error and size"
GROUPS = (COMMON, POINTS, HEIGHTS, COMPUTING, GRIDS, GEOID, UNSTATED, ACCURACY, RUNNING)
"""The sections of ``--help`` and of a docstring, in their order."""


@dataclass(frozen=True)
class Option:
    """What users are told of an option.

    Attributes
    ----------
    help
        One line, for ``--help`` and the docstring.
    more
        The rest of the docstring's entry.
    accepts
        Its type in the docstring, if that is not the field's annotation.
    metavar
        What ``--help`` calls its value. With a comma, the flag takes a list; with ``...``, the
        flag may be repeated.
    """

    group: str
    help: str
    more: str = ""
    accepts: str = ""
    metavar: str | None = None
    annotation: str = ""

    @property
    def flag_type(self) -> Any:
        """The type of the flag's value."""
        if (self.metavar or "").endswith(" ..."):
            return list[str]
        return {"int": int, "float": float, "bool": bool}.get(self.annotation, str)


def option(group: str, help: str, more: str = "", default: Any = None, **shown: Any) -> Any:
    """A dataclass field that users can set. It is None if they do not. See `Option`."""
    return field(default=default, metadata={Option: Option(group, help, more, **shown)})


def declared(kind: type) -> dict[str, Option]:
    """The options among a dataclass's fields, by name."""
    return {
        each.name: replace(each.metadata[Option], annotation=str(each.type).removesuffix(" | None"))
        for each in fields(kind)
        if Option in each.metadata
    }


def given(kind: type, keywords: Mapping[str, Any], function: str) -> dict[str, Any]:
    """The keywords that are not None. One that `kind` does not declare is refused."""
    known = declared(kind)
    for name in keywords:
        if name not in known:
            close = get_close_matches(name, known, 1)
            cure = f"Did you mean {close[0]}=?" if close else f"See help(sphpipe.{function})."
            raise KeywordError(f"{function}() has no option {name}=. {cure}")
    return {name: value for name, value in keywords.items() if value is not None}


def grouped(groups: Mapping[str, str], common: Iterable[str]) -> dict[str, list[str]]:
    """The names of options by section, from the group of each. The `common` ones come first."""
    sections = {title: [x for x in groups if groups[x] == title] for title in GROUPS}
    sections = {title: [x for x in own if x not in common] for title, own in sections.items()}
    return {title: own for title, own in (sections | {COMMON: list(common)}).items() if own}


def takes(kind: type, common: Collection[str]) -> Callable[[F], F]:
    """Show the options of `kind` in a function's signature and docstring, for its ``**options``.

    They go before the docstring's section "Returns".
    """

    def describe(function: Any) -> Any:
        options, signature = declared(kind), inspect.signature(function)
        own = [x for x in signature.parameters.values() if x.kind != x.VAR_KEYWORD]
        defaults = {each.name: each.default for each in fields(kind)}
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [inspect.Parameter(name, keyword, default=defaults[name]) for name in options]
        function.__signature__ = signature.replace(parameters=own + added)

        lines = []
        for title, names in grouped({k: x.group for k, x in options.items()}, common).items():
            lines += ["", title, "-" * len(title)]
            for name in names:
                each = options[name]
                lines.append(f"{name} : {each.accepts or each.annotation}, optional")
                text = " ".join(f"{each.help} {each.more}".split())
                lines += textwrap.wrap(text, 92, initial_indent="    ", subsequent_indent="    ")
        head, mark, tail = (inspect.getdoc(function) or "").partition("\n\nReturns\n")
        function.__doc__ = "\n".join([head, *lines]) + mark + tail
        return function

    return describe
