"""Formats numbers of bytes for messages."""


def size_text(size: float) -> str:
    """A number of bytes in decimal units, such as "20.9 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
