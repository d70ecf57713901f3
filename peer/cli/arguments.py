"""Paths and numbers on the command line, written as in the query language."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Final

import click

if TYPE_CHECKING:
    from protocol.query import Path

_QUOTED: Final = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'"""
_ITEM: Final = re.compile(rf"(?:{_QUOTED}|[^,])++", re.DOTALL)
"""A comma in a quoted key is no separator."""


class ListOption(click.Option):
    """Repeatable, and separated by commas. In a variable too, where click would split at spaces."""

    def __init__(self, names: Sequence[str], **options: Any) -> None:
        super().__init__(names, **options, multiple=True, callback=self._split)

    def value_from_envvar(self, ctx: click.Context) -> Sequence[str] | None:
        text = self.resolve_envvar_value(ctx)
        return None if text is None else [text]

    @staticmethod
    def _split(context: click.Context, parameter: click.Parameter, given: list[str]) -> list[str]:
        items = [item.strip() for text in given for item in _ITEM.findall(text) or [""]]
        if "" in items:
            raise click.BadParameter("a path cannot be empty")
        return items


def read_path(text: str, flag: str) -> Path:
    from protocol.query import QueryError, parse_path

    try:
        return parse_path(text)
    except QueryError as error:
        raise click.UsageError(f"{flag}: {text!r}: {error}") from None


def read_number(text: str, flag: str) -> float:
    from protocol.query import QueryError
    from protocol.query.errors import Span
    from protocol.query.literals import UNITS_HELP, is_number, read_value

    text = text.strip()
    if not is_number(text):
        raise click.UsageError(f"{flag}: {text!r} is not a number; the units are {UNITS_HELP}")
    try:
        number = read_value(Span(text, 0, len(text)))
    except QueryError:
        raise click.UsageError(f"{flag}: {text!r} is out of range") from None
    assert isinstance(number, int | float)
    return number


def split_setting(text: str) -> tuple[str, str | None]:
    """`PATH=SETTING` or `PATH`. A quoted key may hold an `=` of its own."""
    parts = re.fullmatch(rf"((?:{_QUOTED}|[^=])*+)(?:=(.*))?", text, re.DOTALL)
    assert parts is not None
    return parts[1].strip(), parts[2]
