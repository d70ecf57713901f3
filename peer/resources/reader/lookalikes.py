"""Gathers the signs that what reads as numbers is something else: versions, or lists."""

import re
from collections.abc import Sequence
from typing import Final

from peer.resources.reader.numbers import ends_in_zero

Example = tuple[int, str]
"""A line, and a value on it."""

_ONE_DECIMAL: Final = re.compile(r"\.[0-9]\n")
_ZERO_SECOND: Final = re.compile(r"\.[0-9]0\n")
_MANY_DECIMALS: Final = re.compile(r"\.[0-9]{3}")
_LIST: Final = re.compile(r"[1-9][0-9]*+(?:[, ][1-9][0-9]*+)++")


class VersionSigns:
    """A program writes as many decimals everywhere, or no zero at the end. Versions do neither."""

    def __init__(self) -> None:
        self._zero_ended: Example | None = None
        self._has_one_decimal = self._has_many_decimals = False

    def observe(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        if self._has_many_decimals:
            return
        text = "\n".join(cells) + "\n"
        self._has_many_decimals = bool(_MANY_DECIMALS.search(text))
        self._has_one_decimal = self._has_one_decimal or bool(_ONE_DECIMAL.search(text))
        if self._zero_ended is None and _ZERO_SECOND.search(text):
            examples = zip(lines, cells, strict=True)
            self._zero_ended = next((each for each in examples if ends_in_zero(each[1])), None)

    def example(self) -> Example | None:
        """Such as `3.10`, if it stands beside such as `3.9`."""
        return self._zero_ended if self._has_one_decimal and not self._has_many_decimals else None


class ListSigns:
    """`22,80` and `80 443` may be lists of ports, but `0,5`, `1 024` and `1,234.5` are none."""

    def __init__(self) -> None:
        self.is_ruled_out = False
        self.example: Example | None = None
        self._last_lengths: set[int] = set()
        self._has_final_zero = False

    def observe(self, lines: Sequence[int], cells: Sequence[str], cell: str) -> None:
        """`cell` is a number among `cells`, with a comma or a space in it."""
        if not _LIST.fullmatch(cell) or ("," in cell and " " in cell):
            self.is_ruled_out = True
            return
        self.example = self.example or (lines[cells.index(cell)], cell)
        self._last_lengths.add(len(cell.rpartition(",")[2]))
        self._has_final_zero |= cell.endswith("0")

    @property
    def is_uneven(self) -> bool:
        """Whether no program would write these as fractions: `22,80` beside `80,443`."""
        return self._has_final_zero and len(self._last_lengths) > 1
