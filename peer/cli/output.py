"""Printing. Names and resources come from other machines, so none of it is trusted."""

import csv
import io
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Final

import click

_GUTTER: Final = "  "
_CONTROL: Final = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)")
_FORMULA: Final = re.compile(
    r"""
    \A (?= [\t\r] )
    | (?: \A | (?<= [;\t\n] ) )
      (?= (?: [^\S\t\n] | ["\ufeff] )*+ [-=+@\uff0d\uff1d\uff0b\uff20] )
    """,
    re.VERBOSE,
)
"""Also after `;`, a tab or a line end, where a spreadsheet set for semicolons starts a cell."""


def harmless(text: str) -> str:
    """Spell out whatever a terminal would obey: escapes, line breaks, direction overrides."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def warn(message: str) -> None:
    click.echo(f"ringseek: {harmless(message)}", err=True)


def note(line: str) -> None:
    """On standard error, so that a pipe gets the table alone."""
    click.echo(harmless(line), err=True)


def print_json(value: object) -> None:
    # ASCII only, because JSON lets through the C1 controls that some terminals obey.
    click.echo(json.dumps(value, indent=2))


def print_csv(rows: Iterable[Sequence[object]]) -> None:
    """RFC 4180, in UTF-8. None is an empty cell."""
    text, terminal = io.StringIO(), sys.stdout.isatty()
    csv.writer(text).writerows([csv_cell(cell, terminal=terminal) for cell in row] for row in rows)
    click.echo(text.getvalue().encode(), nl=False)


def csv_cell(value: object, *, terminal: bool) -> str:
    """Text that a spreadsheet would run gets an apostrophe before it. A number stays a number."""
    if value is None:
        return ""
    text = text_of(value)
    if isinstance(value, int | float):
        return text
    text = harmless(text) if terminal else _CONTROL.sub(lambda found: harmless(found[0]), text)
    return _FORMULA.sub("'", text)


def text_of(value: object) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def readable(value: object) -> str:
    """A fraction to about six digits. JSON and CSV have them all."""
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e21 else f"{value:.6g}"
    return "-" if value is None else text_of(value)


def print_table(rows: Iterable[Sequence[object]]) -> None:
    click.echo("\n".join(table_lines(rows)))


def table_lines(rows: Iterable[Sequence[object]]) -> list[str]:
    cells = [[harmless(str(cell)) for cell in row] for row in rows]
    widths = [max(map(width_of, column)) for column in zip(*cells, strict=True)]
    return [
        _GUTTER.join(
            cell + " " * (width - width_of(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in cells
    ]


def width_of(text: str) -> int:
    """In terminal cells."""
    if text.isascii():
        return len(text)
    visible = (char for char in text if not unicodedata.combining(char))
    return sum(2 if unicodedata.east_asian_width(char) in "WF" else 1 for char in visible)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
