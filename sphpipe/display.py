"""How objects show in a notebook."""

from collections.abc import Iterable
from html import escape
from typing import Any


def html_table(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """An HTML table of labels and values. All text is escaped, as names come from files."""
    cells = "".join(
        f'<tr><th>{escape(key)}</th><td style="text-align:left">{escape(str(value))}</td></tr>'
        for key, value in rows
    )
    return f"<table><caption>{escape(title)}</caption>{cells}</table>"
