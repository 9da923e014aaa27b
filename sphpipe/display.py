"""How sizes and objects are shown: in a message, and in a notebook."""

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


def size_text(size: float) -> str:
    """A number of bytes in decimal units, such as "20.9 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
