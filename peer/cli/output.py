"""Printing. Names and resources come from other machines, so none of it is trusted."""

import json
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Final

import click

_GUTTER: Final = "  "


def harmless(text: str) -> str:
    """Spell out whatever a terminal would obey: escapes, line breaks, direction overrides."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def warn(message: str) -> None:
    click.echo(f"ringseek: {harmless(message)}", err=True)


def print_json(value: object) -> None:
    # ASCII only, because JSON lets through the C1 controls that some terminals obey.
    click.echo(json.dumps(value, indent=2))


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
