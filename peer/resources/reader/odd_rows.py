"""Points out the rows of a table that fit it, and yet may be no resources."""

from typing import Final

from peer.resources.reader.layout import Layout, header_names
from peer.resources.reader.source import Source
from peer.resources.record import ResourceError

_TOTALS: Final = {"Total", "TOTAL", "total", "Total:", "Totals", "Grand Total", "Grand total"}


class OddRows:
    def __init__(self, source: Source, layout: Layout) -> None:
        self._source = source
        self._delimiter = layout.delimiter
        header = layout.header[1] if layout.header else layout.names
        self._names = _in_any_order(header)
        self._openings = {"", *self._names, *map(str.lower, header)} if self._names[1:] else set()
        """What the header might start with, if it came again."""
        self._has_seen_a_comment = False

    def check(self, lines: list[int], rows: list[list[str]]) -> None:
        source = self._source
        for line, cells in zip(lines, rows, strict=True):
            if cells[0] in _TOTALS:
                source.warn(f"line {line} looks like a total, but became a resource")
            if cells[0].startswith("#") and not self._has_seen_a_comment:
                self._has_seen_a_comment = True
                source.warn(
                    f"line {line} starts with #, but became a resource, as does any other such row"
                )
            if cells[0].lower() in self._openings and self._is_header(cells):
                self._refuse_header(line)
            if "\n" in "".join(cells) and self._holds_rows(cells):
                source.warn(
                    f"line {line}: a quoted cell runs on over what look like rows; if they are, "
                    f"use {source.spell('quote', 'none')}"
                )

    def _is_header(self, cells: list[str]) -> bool:
        return cells[-1].lower() in self._openings and _in_any_order(cells) == self._names

    def _refuse_header(self, line: int) -> None:
        """The rows under it would have their values in the wrong columns."""
        source = self._source
        fault = f"line {line} repeats the header in another order or spelling"
        if source.options.header or source.options.columns:
            source.warn(f"{fault}, but became a resource")
            return
        option = source.spell("header", source.report.header_line)
        raise ResourceError(f"{fault}; split the file there, or if it is a row, use {option}")

    def _holds_rows(self, cells: list[str]) -> bool:
        """Whether a stray quote may have made one cell of several rows."""
        if len(cells) != 2:
            return "".join(cells).count(self._delimiter) >= len(cells) - 1
        # One delimiter is no sign, since prose has commas. Most lines must split as rows do.
        lines = [*filter(None, cells[0].split("\n")[:-1] + cells[1].split("\n")[1:])]
        return 2 * sum(line.count(self._delimiter) == 1 for line in lines) >= len(lines)


def _in_any_order(header: list[str]) -> list[str]:
    return sorted(name.lower() for name in header_names(header) if name)
