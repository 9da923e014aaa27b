"""The option that tells a command how to reach an object store."""

import json
import re
from typing import Annotated, Any

import typer

from sphpipe.errors import InputError

StorageOption = Annotated[
    list[str] | None,
    typer.Option(
        "--storage-option",
        metavar="KEY=VALUE",
        help="An fsspec option for URLs, such as anon=true, endpoint_url=URL or "
        "client_kwargs.region_name=NAME. May be repeated.",
    ),
]

# A password of digits is still text.
_TEXT = re.compile(
    r"(^|[._])(key|secret|token|password|username|name|id|profile|project|credential|string)$"
    r"|(^|\.)headers\.|(Key|Id)$"
)
_WORDS = {"true": True, "false": False, "null": None, "none": None}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,17})(\.[0-9]+)?")


def storage_options(pairs: list[str] | None) -> dict[str, Any]:
    """The options of ``KEY=VALUE`` pairs, where ``a.b`` nests. No error shows a value."""
    options: dict[str, Any] = {}
    for number, pair in enumerate(pairs or [], 1):
        # Not even a key is shown, for it may be a secret that lost its name.
        place = f"--storage-option number {number}"
        key, equals, text = pair.partition("=")
        if not (equals and text and re.fullmatch(r"[\w-]+(\.[\w-]+)*", key)):
            raise InputError(f"{place} lacks a key or a value. Write KEY=VALUE, as in anon=true.")
        *parents, last = key.split(".")
        level = options
        for parent in parents:
            if not isinstance(level := level.setdefault(parent, {}), dict):
                break
        if not isinstance(level, dict) or last in level:
            raise InputError(f"{place} sets a key that an earlier one has set. Drop one of them.")
        level[last] = _value(key, text, place)
    return options


def _value(key: str, text: str, place: str) -> Any:
    if _TEXT.search(key):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if not (_NUMBER.fullmatch(text) or text.startswith(("{", "[", '"'))):
        return text
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        pass  # Raised below, since the parser's exception holds the text.
    raise InputError(f"{place} is not valid JSON. Put names and text in double quotes.")
