"""A table or worked example of a paper, recomputed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """A published table beside its recomputed values.

    `rows` are (label, printed value, recomputed value). `note` explains where they differ.
    """

    title: str
    rows: list[tuple[str, float, float]]
    note: str = ""

    def __str__(self):
        width = max(len(label) for label, *_ in self.rows)
        lines = [self.title, f"{'':{width}} {'printed':>13} {'recomputed':>13}"]
        lines += [f"{label:{width}} {old:13.6g} {new:13.6g}" for label, old, new in self.rows]
        return "\n".join([*lines, self.note]).rstrip() + "\n"
