"""The rows of CSV and TSV.

The last cell of a column can change its type, so the text is read twice: to see every cell, then
to build the rows. Both passes work on batches turned into columns, where a value that repeats is
looked at once.
"""

from collections.abc import Generator, Iterator
from itertools import count
from operator import itemgetter
from typing import Final

from peer.resources.reader.cells import QuotedCells, split_rows
from peer.resources.reader.columns import TYPES, Column
from peer.resources.reader.layout import (
    Layout,
    column_name,
    extent_of,
    find_layout,
    is_decoration,
    is_remark,
)
from peer.resources.reader.odd_rows import OddRows
from peer.resources.reader.source import Rows, Source
from peer.resources.reader.text import Place
from peer.resources.record import ResourceError, quote
from protocol.query import QueryError, parse_path

_BATCH_CELLS: Final = 2048
_COLUMNS_NAMED: Final = 12

_Batch = tuple[list[int], list[list[str]]]
"""The lines of some rows, and their cells."""


def read_table(source: Source, head: str) -> Rows:
    layout = find_layout(source, head)
    report = source.report
    report.delimiter, report.header_line = layout.delimiter, layout.header and layout.header[0]
    report.format = "tsv" if layout.delimiter == "\t" else "csv"
    if not layout.names:
        yield from _expect_no_rows(source, layout)
        return
    columns = [Column(source, name) for name in _fill_names(layout.names)]
    id_index = _apply_options(source, columns)

    odd_rows = OddRows(source, layout)
    for lines, rows in _batches(source, layout):
        report.rows += len(rows)
        odd_rows.check(lines, rows)
        for index, cells in enumerate(zip(*rows, strict=True)):
            columns[index].observe(lines, cells)
            yield None
        yield None
    kept = yield from _settle(source, layout, columns)
    names = [column.name for column in kept.values()]

    for lines, rows in _batches(source, layout):
        values = []
        for index, column in kept.items():
            if not rows or index >= len(rows[0]):
                break
            values.append(column.convert(lines, [*map(itemgetter(index), rows)]))
            yield None
        for line, cells_here, *row in zip(lines, rows, *values, strict=True):
            resource = dict(zip(names, row, strict=False))
            if None in row:
                resource = {name: value for name, value in resource.items() if value is not None}
            if id_index is not None:
                resource["id"] = _id(line, columns[id_index], resource, cells_here, id_index)
            yield Place(line), resource
        yield None


def _expect_no_rows(source: Source, layout: Layout) -> Iterator[None]:
    """The first lines hold no header, which is right only if the rest is as empty."""
    for block in split_rows(source, source.text(), layout.delimiter, layout.skip):
        for line, cells in block:
            if not (is_decoration(cells) or is_remark(cells)):
                raise ResourceError(
                    f"line {line} is too far down to be the header; remove the lines above it"
                )
        yield None


def _fill_names(names: list[str]) -> Iterator[str]:
    taken = set(names)
    for number, name in enumerate(names, 1):
        candidates = (f"column{number}" + "_" * tries for tries in count())
        yield name or next(free for free in candidates if free not in taken)


def _apply_options(source: Source, columns: list[Column]) -> int | None:
    """Set the types that the user chose. Returns the index of the column named for ids."""
    others = None
    for choice in source.options.type:
        name, _, type = choice.rpartition(":")
        option = source.spell("type", choice)
        if not name or type not in TYPES:
            raise ResourceError(f"{option}: expected COLUMN:TYPE, with one of {', '.join(TYPES)}")
        if name == "*":
            others = type
        else:
            columns[_find(columns, name, option)].type = type
    for column in columns:
        column.type = "text" if column.name == "id" else column.type or others
    if (id := source.options.id) is None:
        return None
    return _find(columns, id, source.spell("id", id))


def _find(columns: list[Column], wanted: str, option: str) -> int:
    """A column goes by its name, by its header, or by its path in a query."""
    names = [column.name for column in columns]
    try:
        path = parse_path(wanted)
    except QueryError:
        path = ()
    for name in (wanted, column_name(wanted), *(path if len(path) == 1 else ())):
        if name in names:
            return names.index(str(name))
    listed = ", ".join(map(quote, names[:_COLUMNS_NAMED]))
    more = ", ..." if names[_COLUMNS_NAMED:] else ""
    raise ResourceError(f"{option}: there is no such column, only {listed}{more}")


def _id(line: int, column: Column, resource: dict[str, object], cells: list[str], at: int) -> str:
    if (value := resource.get(column.name)) is None:
        raise ResourceError(f"line {line}: column {quote(column.name)} has no id")
    return value if isinstance(value, str) else cells[at]


def _batches(source: Source, layout: Layout) -> Iterator[_Batch]:
    """The rows that hold data. A batch may be empty.

    Its rows are as wide as its widest, not as the header, or two bytes could cost 16,384 cells.
    """
    width, named = len(layout.names), extent_of(layout.names)
    header_line, header = layout.header or (0, layout.names)
    for block in split_rows(source, source.text(), layout.delimiter, layout.skip):
        lines: list[int] = []
        rows: list[list[str]] = []
        widest = 0
        for line, cells in block:
            # Files that were joined repeat their header.
            if line == header_line or (cells == header and width > 1):
                continue
            if not cells[0][:1].isalnum() and _is_filler(source, cells, width):
                continue
            if len(cells) != width:
                _check_width(source, layout, named, line, cells)
                del cells[width:]
            if len(rows) * max(widest, len(cells)) > _BATCH_CELLS:
                yield lines, _padded(rows, widest)
                lines, rows, widest = [], [], 0
            lines.append(line)
            rows.append(cells)
            widest = max(widest, len(cells))
        yield lines, _padded(rows, widest)


def _padded(rows: list[list[str]], width: int) -> list[list[str]]:
    return [cells if len(cells) == width else cells + [""] * (width - len(cells)) for cells in rows]


def _is_filler(source: Source, cells: list[str], width: int) -> bool:
    if isinstance(cells, QuotedCells) and (len(cells) >= width or source.options.pad):
        return not any(cells)
    return is_decoration(cells) or _is_comment(cells, width)


def _is_comment(cells: list[str], width: int) -> bool:
    """One that splits just as a row does may be a row."""
    if cells[0].startswith("# "):
        return len(cells) != width or width == 1
    return len(cells) == 1 < width and cells[0].startswith("#")


def _check_width(source: Source, layout: Layout, named: int, line: int, cells: list[str]) -> None:
    """Only empty cells may be cut or added: a stray delimiter shifts every value after it."""
    width = len(layout.names)
    if any(cells[width:]):
        advice = f"put a cell that holds {layout.delimiter!r} in quotes"
        if layout.header:
            advice += f", or give the header's line with {source.spell('header', 'LINE')}"
    elif len(cells) < named and not source.options.pad:
        advice = f"if it only lacks its last values, use {source.spell('pad')}"
    else:
        return
    names = f"the header on line {layout.header[0]} has" if layout.header else "the names are"
    raise ResourceError(
        f"line {line} has {len(cells)} cell{'s' * (len(cells) > 1)}, but {names} {width}; {advice}"
    )


def _settle(
    source: Source, layout: Layout, columns: list[Column]
) -> Generator[None, None, dict[int, Column]]:
    """Type the columns, and return by index all but those with neither a name nor a value."""
    marks = {mark for column in columns for mark in column.marks()}
    has_fractions = any(column.has_comma_fractions for column in columns)
    kept = {}
    for index, (column, name) in enumerate(zip(columns, layout.names, strict=True)):
        if not name and column.is_blank:
            continue
        if not name:
            source.warn(
                f"column {index + 1} has no name, so it is {quote(column.name)}; name them all "
                f"with {source.spell('header', 'LINE')} and {source.spell('columns', 'NAME,...')}"
            )
        column.settle(marks, has_fractions)
        source.report.columns[column.name] = str(column.type)
        kept[index] = column
        yield
    return kept
