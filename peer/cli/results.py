"""A query's results as rows: each value that is not an object is a column."""

from __future__ import annotations

import json
import re
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Final

import click

from peer.cli.output import counted, harmless, note, print_csv, table_lines, text_of, width_of

if TYPE_CHECKING:
    from ringseek import Result

Row = dict[str, object]

_CELL_CHARS: Final = 40
_COLUMNS: Final = 12
_PIPE_WIDTH: Final = 160
_OWN: Final = ("id", "peer")
_PLAIN_PATH: Final = re.compile(r"[\w-]+(\.[\w-]+)*")


def print_results(
    results: Sequence[Result], *, selected: bool, ranked_by: Sequence[str] = (), indent: str = ""
) -> None:
    """Show all that was selected. With no selection, show as much as fits."""
    if not results:
        return
    rows, paths = _rows(results, ranked_by)
    shown = paths if selected else _those_that_fit(paths, rows, ranked_by)
    cells = [[_cell(row, path, whole=selected) for path in shown] for row in rows]
    click.echo("\n".join(indent + line for line in table_lines([shown, *cells])))
    if hidden := len(paths) - len(shown):
        note(f"{counted(hidden, 'more attribute')}: use --select or --json")


def print_results_as_csv(
    results: Sequence[Result], *, select: Sequence[str], ranked_by: Sequence[str]
) -> None:
    """A script can count on the columns that it selected, in its order, whatever was found."""
    rows, found = _rows(results, ranked_by)
    asked: list[str] = []
    for wanted in filter(_PLAIN_PATH.fullmatch, select):
        asked += [path for path in found if _overlap(path, wanted)] or [wanted]
    paths = list(dict.fromkeys([*_OWN, *asked, *found]))
    print_csv([paths, *([row.get(path) for path in paths] for row in rows)])


def _overlap(*paths: str) -> bool:
    shorter, longer = sorted(paths, key=len)
    return f"{longer}.".startswith((f"{shorter}.", f"{shorter}["))


def _rows(results: Sequence[Result], ranked_by: Sequence[str]) -> tuple[list[Row], list[str]]:
    """The rows, and all their columns. Only a ranked answer comes in an order worth keeping."""
    if not ranked_by:
        results = sorted(results, key=lambda result: _natural(result["peer"], result["id"]))
    rows = [
        {**dict(_leaves(result["resource"])), "id": result["id"], "peer": result["peer"]}
        for result in results
    ]
    return rows, list(dict.fromkeys([*_OWN, *(path for row in rows for path in row)]))


def _those_that_fit(paths: list[str], rows: Sequence[Row], ranked_by: Sequence[str]) -> list[str]:
    def width(path: str) -> int:
        cells = (_cell(row, path, whole=False) for row in rows)
        return max(width_of(harmless(text)) for text in (path, *cells)) + 2

    holders = Counter(path for row in rows for path in row)
    shown = list(dict.fromkeys([*_OWN, *(path for path in ranked_by if path in holders)]))
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _PIPE_WIDTH
    room -= sum(map(width, shown))
    # The attributes that most results have come first, and of those the least nested.
    others = [path for path in paths if path not in shown]
    for path in sorted(others, key=lambda path: (-holders[path], path.count(".")))[:_COLUMNS]:
        if (needed := width(path)) <= room:
            room -= needed
            shown.append(path)
    return shown


def _leaves(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Each value that is not an object, under its path as the query language writes it."""
    for key, value in document.items():
        # The column `peer` is the owner, so an attribute of that name takes its other spelling.
        if re.fullmatch(r"[\w-]+", key) and (prefix or key != "peer"):
            path = f"{prefix}.{key}" if prefix else key
        else:
            path = f"{prefix}[{json.dumps(key, ensure_ascii=False)}]"
        if isinstance(value, dict) and value:
            yield from _leaves(value, path)
        else:
            yield path, value


def _cell(row: Row, path: str, *, whole: bool) -> str:
    text = text_of(row.get(path, "-"))
    if whole or path in _OWN or len(text) <= _CELL_CHARS:
        return text
    return text[: _CELL_CHARS - 3] + "..."


def _natural(*names: str) -> list[str]:
    """A sort key that puts node-2 before node-10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
