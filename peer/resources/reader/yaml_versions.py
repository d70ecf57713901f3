"""Points out versions that YAML turns into numbers.

A table's column has one type, chosen from all its cells. YAML is read in one pass and each value
stands alone, so here the values under one key are only compared, for a warning at the end.
"""

import re
from dataclasses import dataclass, field
from typing import Final

from peer.resources.reader.lookalikes import Example, VersionSigns
from peer.resources.reader.numbers import LONGEST_NUMBER, names_a_version
from peer.resources.reader.source import Source
from peer.resources.record import quote
from protocol import limits

_DOTTED: Final = re.compile(r"[0-9]++(?:\.[0-9]++)++")
_LIKELY_VERSION: Final = re.compile(r"[1-9][0-9]?\.[12]0")
"""Doubtful even with no other value beside it, as a price of 2.50 is not."""


@dataclass(slots=True)
class _Values:
    """What was seen under one key."""

    is_version: bool
    signs: VersionSigns = field(default_factory=VersionSigns)
    number: Example | None = None
    text: Example | None = None
    are_all_likely: bool = True


class Versions:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._seen: dict[tuple[str, ...], _Values] = {}

    def observe(self, keys: list[str], line: int, text: str, value: object) -> None:
        """`text` is unquoted, lies under these `keys`, and was read as `value`."""
        if not keys or len(text) > LONGEST_NUMBER or not _DOTTED.fullmatch(text):
            return
        if (seen := self._seen.get(path := tuple(keys))) is None:
            if len(self._seen) >= limits.TABLE_COLUMNS:
                return
            seen = self._seen[path] = _Values(names_a_version(keys[-1]))
        if isinstance(value, str):
            seen.text = seen.text or (line, text)
            return
        seen.number = seen.number or (line, text)
        seen.are_all_likely = seen.are_all_likely and bool(_LIKELY_VERSION.fullmatch(text))
        if not seen.is_version:
            seen.signs.observe((line,), (text,))

    def warn(self) -> None:
        for path, seen in self._seen.items():
            if seen.is_version and seen.number and seen.text:
                (line, number), (text_line, text) = seen.number, seen.text
                self._source.warn(
                    f"line {line}: {number} under {quote(path[-1])} is a number, but {text} on "
                    f"line {text_line} is text; put versions in quotes"
                )
            elif example := seen.number if seen.are_all_likely else seen.signs.example():
                line, number = example
                self._source.warn(
                    f"line {line}: {number} under {quote(path[-1])} was read as {float(number)}; "
                    "if it is a version, put it in quotes"
                )
