"""Splits delimited text into rows of trimmed cells.

The standard `csv` module gets only the quoted rows that are in good order. It either refuses a
space after a closing quote, or else drops misplaced quotes and lets an open one swallow the file.
"""

import csv
import re
import unicodedata
from collections.abc import Iterator
from typing import Final

from peer.resources.reader.source import Source
from peer.resources.reader.text import Place, row_too_large
from peer.resources.record import ResourceError, ResourceTooLarge, quote
from protocol import limits

Row = tuple[int, list[str]]
"""The line that it starts on, and its cells."""

_QUOTES: Final = {"double": '"', "single": "'", "none": ""}
_BLOCK_CHARS: Final = 8192
_WORD_CHARS: Final = 128


class QuotedCells(list[str]):
    """Of a row that opens with a sign in quotes, such as `"---"`: no ruler is written so."""


def split_rows(
    source: Source, pieces: Iterator[str], delimiter: str, skip: int
) -> Iterator[list[Row]]:
    """Every row after the first `skip` lines, blank or not, a few thousand characters at a time."""
    mark = _QUOTES[source.options.quote]
    quoted = _Quoted(source, delimiter, mark or '"')
    window, at, line, ended = "", 0, 1, False
    while True:
        # Ahead of the cursor lies enough for the longest row, or all that is left.
        while not ended and len(window) - at <= limits.RESOURCE_TEXT_CHARS + _BLOCK_CHARS:
            if (piece := next(pieces, None)) is None:
                ended, piece = True, "\n"
            # Joined files have byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
            window, at = window[at:] + piece.replace("\ufeff", "").replace("\x1a", ""), 0
        if at == len(window):
            return
        block: list[Row] = []
        start, stop = at, min(at + _BLOCK_CHARS, len(window))
        while at < stop:
            if (end := window.find("\n", at)) < 0:
                raise row_too_large(Place(line))
            if line > skip:
                text = window[at:end]
                first_line = line
                if mark and mark in text:
                    try:
                        cells, end = quoted.split(window, at, line)
                    except ResourceError:
                        yield block  # An earlier row may have a fault of its own.
                        raise
                    line += window.count("\n", at, end)
                    cells = [*map(str.strip, cells)]
                    if not cells[0][:1].isalnum() and text.lstrip(delimiter + " ")[0] == mark:
                        cells = QuotedCells(cells)
                else:
                    cells = [*map(str.strip, text.split(delimiter, limits.TABLE_COLUMNS))]
                if len(cells) > limits.TABLE_COLUMNS:
                    limit = f"the limit of {limits.TABLE_COLUMNS:,} columns"
                    raise ResourceTooLarge(f"line {line}: more than {limit}")
                block.append((first_line, cells))
            at, line = end + 1, line + 1
        if not window[start:at].isascii():
            for _, cells in block:
                cells[:] = map(_as_typed, cells)
        yield block


def _as_typed(cell: str) -> str:
    """What looks the same as the text of a query should match it."""
    cell = cell.replace("\xa0", " ")
    # Composing takes time in the square of a run of accents.
    return unicodedata.normalize("NFC", cell) if len(cell) <= _WORD_CHARS else cell


class _Quoted:
    """For rows that have a quote. One counts only at the start of a cell, so `27"` is plain."""

    def __init__(self, source: Source, delimiter: str, mark: str) -> None:
        self._source, self._mark = source, mark
        self._dialect = csv.reader((), delimiter=delimiter, quotechar=mark, strict=True).dialect
        stop = re.escape(delimiter) + r"\n"
        padding = rf"[^\S{stop}]*+"
        self._enclosed = re.compile(rf"{padding}{mark}((?:[^{mark}]++|{mark}{mark})*+){mark}")
        # Most programs write tabs with no quoting, so there a cell may well be `"Big" server`.
        literal = rf"{mark}[^{mark}{stop}]*+{mark}|" if delimiter == "\t" else ""
        bare = rf"(?:{literal}(?!{padding}{mark}))[^{stop}]*+"
        self._cell = re.compile(rf"(?:{self._enclosed.pattern}{padding}|({bare}))([{stop}])")

    def split(self, window: str, start: int, line: int) -> tuple[list[str], int]:
        """The cells of the row at `start`, and the offset of its line end."""
        end = window.find("\n", start)
        try:
            cells = next(csv.reader((window[start:end],), self._dialect))
            if self._mark not in "".join(cells):
                return cells, end
        except csv.Error:
            pass
        return self._split_leniently(window, start, line)

    def _split_leniently(self, window: str, start: int, line: int) -> tuple[list[str], int]:
        cells: list[str] = []
        at, mark = start, self._mark
        while len(cells) <= limits.TABLE_COLUMNS:
            if not (cell := self._cell.match(window, at)):
                raise self._misquoted(window, at, line + window.count("\n", start, at))
            enclosed, bare, stop = cell.groups()
            cells.append(bare if enclosed is None else enclosed.replace(mark * 2, mark))
            at = cell.end()
            if stop == "\n":
                break
        return cells, at - 1

    def _misquoted(self, window: str, at: int, line: int) -> ResourceError:
        cell = window[at : at + 30].partition("\n")[0].strip()
        closed = self._enclosed.match(window, at)
        fault = "has text after its closing quote" if closed else "has no closing quote"
        if closed and "\n" in closed[0]:
            fault = "has no closing quote on its line, nor at the end of a later cell"
        return ResourceError(
            f"line {line}: the cell that starts {quote(cell)} {fault}; inside quotes, write "
            f"{self._mark} twice, or use {self._source.spell('quote', 'none')}"
        )
