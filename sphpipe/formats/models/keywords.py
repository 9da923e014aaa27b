"""A header of keywords, each with a value on its own line."""

from collections.abc import Iterable
from re import Match

from sphpipe.errors import InputError
from sphpipe.formats.text import Text, quoted


class Keywords:
    """The values of a header's keywords, in any case. Each match holds a keyword and its value.

    The header ends at the byte `stop`.
    """

    def __init__(self, text: Text, matches: Iterable[Match[bytes]], stop: int) -> None:
        self.text, self.stop = text, stop
        self._entries: dict[str, list[tuple[int, bytes]]] = {}
        for match in matches:
            entry = text.line_at(match.start()), match[2].strip()
            self._entries.setdefault(match[1].decode().lower(), []).append(entry)

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._entries

    def line(self, key: str) -> int:
        """The keyword's line, or the header's last if the keyword is absent."""
        if key in self:
            return self._entries[key.lower()][0][0]
        return self.text.line_at(self.stop - 1)

    def value(self, key: str) -> bytes:
        """The keyword's value; empty if it is absent. Raises if the header has two."""
        (first, value), *others = self._entries.get(key.lower(), [(0, b"")])
        for line, other in others:
            if other != value:
                raise self.text.error(
                    line, f"{key} has another value on line {first}. Remove one of the two."
                )
        return value

    def error(self, key: str, problem: str) -> InputError:
        """An error that gives the keyword's value, or says that it is absent, and the `problem`."""
        found = f"{key} is {quoted(self.value(key))}" if key in self else f"the header has no {key}"
        return self.text.error(self.line(key), f"{found}, {problem}")
