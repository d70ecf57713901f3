"""Finds a table in its text: the delimiter, the header, and the names of the columns."""

import csv
import re
from collections import Counter
from contextlib import suppress
from itertools import chain
from typing import Final, NamedTuple

from peer.resources.reader.cells import Row, split_rows
from peer.resources.reader.formats import suffix_format
from peer.resources.reader.numbers import read_number
from peer.resources.reader.source import Source
from peer.resources.record import ResourceError, quote

DELIMITERS: Final = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ","}
"""In order of preference. Commas come last, because text and numbers have them too."""

_ROWS_SEEN: Final = 200
"""Not counting those that are blank, rulers, or behind a `#`."""
_COLUMNS_SEEN: Final = 100
_DECLARATION: Final = re.compile(r'"?sep=([^\w\n"\'])"?[,;\t ]*\n', re.IGNORECASE)
"""Excel's way to name the delimiter."""
_RULER: Final = re.compile(r"[-=_+:|~*\u2500-\u257f ]*")
_DASHES: Final = re.compile(r"[-=_~*\u2500-\u257f]{3}")
_BRACKETED: Final = re.compile(r"\[([^\[\]]*)\]")
_NAME_SIGN: Final = re.compile(r"^#(?! ?of\b) ?(?=[^\W\d]|\[)")
"""`# name` is a header behind a comment sign, but `# of cores` is a name."""
_DIGITS: Final = re.compile(r"[0-9]+")
_YEAR: Final = re.compile(r"(?:19|20)[0-9][0-9]")
_LONE_COLUMNS: Final = ("id", "name", "host", "hostname")


class Layout(NamedTuple):
    delimiter: str
    skip: int
    """The lines before the header, or before the first row if there is no header."""
    header: Row | None
    names: list[str]
    """Empty where the header is."""


def find_layout(source: Source, head: str) -> Layout:
    options = source.options
    if "\0" in head:
        line = head.count("\n", 0, head.index("\0")) + 1
        raise ResourceError(
            f"line {line}: this is not text, or else not {source.report.encoding}; "
            f"use {source.spell('encoding', 'NAME')}"
        )
    declared = _DECLARATION.match(head)
    skip = options.header - 1 if options.header else int(bool(declared))
    if options.delimiter:
        delimiter = _named_delimiter(options.delimiter)
    elif source.report.format == "tsv":
        delimiter = "\t"
    else:
        delimiter = declared[1] if declared else _detect_delimiter(source, head, skip)

    if options.columns is not None and not options.header:
        return Layout(delimiter, skip, None, _given_names(source, options.columns))
    rows = _first_rows(source, head, delimiter, skip)
    if options.header and not (rows and rows[0][0] == options.header):
        raise ResourceError(f"line {options.header} is empty or too far down to be the header")
    if not options.header and all(is_remark(cells) for _, cells in rows):
        return Layout(delimiter, skip, None, [])
    if not options.header:
        rows = _without_titles(source, rows)
        _check_header(source, rows)
    line, cells = rows[0]
    names = _given_names(source, options.columns) if options.columns else _names(source, rows[0])
    return Layout(delimiter, line - 1, (line, cells), names)


def is_decoration(cells: list[str]) -> bool:
    """Whether a row is blank, or a ruler."""
    if not any(cells):
        return True
    text = " ".join(cells)
    return bool(_RULER.fullmatch(text) and _DASHES.search(text))


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a comment with no delimiter in it."""
    return len(cells) == 1 and cells[0].startswith("# ")


def column_name(cell: str) -> str:
    """A header as one line, without the square brackets around it."""
    if bracketed := _BRACKETED.fullmatch(cell):
        cell = bracketed[1]
    return " ".join(cell.split())


def header_names(cells: list[str]) -> list[str]:
    return [column_name(cell) for cell in (_NAME_SIGN.sub("", cells[0]), *cells[1:])]


def _named_delimiter(name: str) -> str:
    delimiter = {**DELIMITERS, "\\t": "\t"}.get(name.lower(), name)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in "\"'\r\n\0":
        raise ResourceError(
            f"{quote(name)} cannot be the delimiter; use {', '.join(DELIMITERS)} or one sign"
        )
    return delimiter


def _first_rows(source: Source, head: str, delimiter: str, skip: int) -> list[Row]:
    rows: list[Row] = []
    seen = 0
    try:
        for line, cells in chain.from_iterable(split_rows(source, iter([head]), delimiter, skip)):
            if not is_decoration(cells):
                rows.append((line, cells))
                seen += not cells[0].startswith("#")
            if seen == _ROWS_SEEN:
                break
    except ResourceError:
        if not rows:  # Otherwise it may only be that the head ends inside a cell.
            raise
    return rows


def _detect_delimiter(source: Source, head: str, skip: int) -> str:
    """The one that splits the most rows, and the most of them alike."""

    def score(delimiter: str) -> int:
        with suppress(ResourceError):
            rows = [cells for _, cells in _first_rows(source, head, delimiter, skip) if cells[1:]]
            if delimiter == "\t" and all(cells[0].endswith((",", ";", "|")) for cells in rows):
                return 0  # The tabs only line the columns up.
            return len(rows) + max(Counter(map(len, rows)).values(), default=0)
        return 0

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS.values() if delimiter in head}
    best = max(scores, key=scores.__getitem__, default=",")
    return best if scores.get(best) else ","


def _without_titles(source: Source, rows: list[Row]) -> list[Row]:
    """Drop what is above the header. In doubt a row stays, and then the table is ragged."""
    if not any(cells[1:] for _, cells in rows):
        return _without_remarks(source, rows)
    extents = Counter(extent_of(cells) for _, cells in rows[1:] if extent_of(cells) > 1)
    width = max(extents, key=lambda extent: (extents[extent], extent), default=1)
    start = 0
    while start + 1 < len(rows) and _is_title(rows[start:], width):
        cells = rows[start][1]
        if extent_of(cells) == 1 and _is_lone_header(source, cells[0]):
            break
        start += 1
    _check_titles(source, [row for row in rows[:start] if row[1][0][:1] != "#"], rows[start:])
    return rows[_weigh_comments(source, rows, start, width) :]


def _without_remarks(source: Source, rows: list[Row]) -> list[Row]:
    """For a table of one column, where only its word can show that a comment is the header."""
    table = [row for row in rows if not is_remark(row[1])]
    if not _is_lone_header(source, table[0][1][0]):
        for line, (cell,) in rows[: rows.index(table[0])]:
            if _is_lone_header(source, cell[2:]):
                _warn_of_skipping(source, line, "a comment")
    return table


def _weigh_comments(source: Source, rows: list[Row], start: int, width: int) -> int:
    """Where the table starts, given that a comment above `start` may be its header."""
    for index, (line, cells) in enumerate(rows[:start]):
        if not cells[0].startswith("#") or len(cells) < width or not any(cells[1:]):
            continue
        is_name = _NAME_SIGN.match(cells[0]) and not cells[0].startswith("# ")
        is_last = index == start - 1 and not rows[start][1][0].startswith("#")
        fits = len(cells) == len(rows[start][1]) and not _seems_data(rows[index:])
        if is_name and is_last and fits:
            source.warn(
                f"line {line} was read as the header; if it is a comment, "
                f"use {source.spell('header', rows[start][0])}"
            )
            return index
        _warn_of_skipping(source, line, "a comment")
    return start


def _warn_of_skipping(source: Source, line: int, what: str) -> None:
    option = source.spell("header", line)
    source.warn(f"line {line} was skipped as {what}; if it is the header, use {option}")


def _check_titles(source: Source, titles: list[Row], table: list[Row]) -> None:
    """Without numbers to show up the header, a list with a stray delimiter looks just the same."""
    (header_line, _), *body = table
    is_sure = any(_is_number(cell) for _, cells in body[:1] for cell in cells[:_COLUMNS_SEEN])
    if not is_sure and len(titles) > max(1, len(body)):
        raise ResourceError(
            f"lines {titles[0][0]} to {titles[-1][0]} may be titles, or rows of a narrower table; "
            f"use {source.spell('header', header_line)} if they are titles, and otherwise put the "
            f"cells that hold a delimiter in quotes, as on line {header_line}"
        )
    for line, cells in titles:
        if not is_sure or sum(map(bool, cells)) > 1:
            _warn_of_skipping(source, line, "a title")


def _is_lone_header(source: Source, cell: str) -> bool:
    """Whether this cell, even with no other beside it, is a header."""
    name = column_name(cell)
    return name == source.options.id or name.lower() in _LONE_COLUMNS


def _is_title(rows: list[Row], width: int) -> bool:
    (line, cells), (next_line, next_cells) = rows[:2]
    filled = sum(map(bool, cells))
    if extent_of(cells) < width and filled == 1:
        return True
    if _seems_data(rows[1:]):
        return False
    is_comment = cells[0].startswith("#")
    if extent_of(cells) < width:
        return is_comment or next_line > line + 1 or 2 * filled <= width or _heads_numbers(rows[1:])
    if filled == 1 and width > 2:
        return True
    return is_comment and len(next_cells) >= width and _heads_numbers(rows[1:])


def extent_of(cells: list[str]) -> int:
    extent = len(cells)
    while extent and not cells[extent - 1]:
        extent -= 1
    return extent


def _is_number(cell: str) -> bool:
    return read_number(cell, ".") is not None or read_number(cell, ",") is not None


def _heads_numbers(rows: list[Row]) -> bool:
    """Whether the first row has words above every number of the second, and there is one."""
    pairs = zip(rows[0][1][:_COLUMNS_SEEN], rows[1][1] if rows[1:] else (), strict=False)
    above = [name for name, cell in pairs if _is_number(cell)]
    return bool(above) and all(name[:1].isalpha() and len(name) > 3 for name in above)


def _seems_data(rows: list[Row]) -> str | None:
    """A cell of the first row that is more like those under it than like their name."""
    for index, cell in enumerate(rows[0][1][:_COLUMNS_SEEN]):
        under = [cells[index] for _, cells in rows[1:4] if cells[index:] and cells != rows[0][1]]
        if _YEAR.fullmatch(cell) and not any(map(_YEAR.fullmatch, under)):
            continue
        if _is_number(cell) or cell.lower() in ("true", "false"):
            return cell
        shape = _DIGITS.sub("0", cell)
        alike = sum(_DIGITS.sub("0", other) == shape for other in under)
        if cell and alike >= (1 if "0" in shape else 2):
            return cell
    return None


def _check_header(source: Source, rows: list[Row]) -> None:
    line, cells = rows[0]
    options = source.options
    named = options.format or options.delimiter or suffix_format(source)
    if len(cells) == 1 and not (named or _is_lone_header(source, cells[0])):
        raise ResourceError(
            f"line {line}: expected JSON, YAML or a table, found {quote(cells[0])}; for a table, "
            f"use {source.spell('delimiter', 'SIGN')}, or {source.spell('format', 'csv')} if it "
            "has one column"
        )
    if (cell := _seems_data(rows)) is not None:
        raise ResourceError(
            f"line {line} looks like data and not a header, because of {quote(cell)}; name the "
            f"columns with {source.spell('columns', 'NAME,NAME,...')}, or give the header's line, "
            f"as in {source.spell('header', line)}"
        )


def _names(source: Source, header: Row) -> list[str]:
    line, cells = header
    names = header_names(cells)
    if repeat := _repeat(names):
        raise ResourceError(
            f"line {line}: {repeat}; rename one, or name them all with "
            f"{source.spell('header', line)} and {source.spell('columns', 'NAME,NAME,...')}"
        )
    return names


def _given_names(source: Source, columns: str) -> list[str]:
    try:
        names = [name.strip() for name in next(csv.reader([columns], skipinitialspace=True))]
    except csv.Error:
        names = []
    if fault := _repeat(names) if any(names) else "expected names between commas":
        raise ResourceError(f"{source.spell('columns', columns)}: {fault}")
    return names


def _repeat(names: list[str]) -> str | None:
    numbers: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        if name and (first := numbers.setdefault(name, number)) != number:
            return f"columns {first} and {number} are both called {quote(name)}"
    return None
