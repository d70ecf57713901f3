"""The language's one exception, and the places in a user's text that it points to."""

from typing import Final, NamedTuple

from protocol import limits

_EXCERPT_CHARS: Final = 40


class QueryError(ValueError):
    """A query that cannot be run. The message is one line, written for whoever typed the query."""

    def __init__(self, message: str, column: int | None = None) -> None:
        super().__init__(message)
        self.column = column
        """From 1, in characters, within its line. None if the fault has no one place."""


class Span(NamedTuple):
    """A stretch of a user's text."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def error(self, problem: str) -> QueryError:
        return error_at(self.source, self.start, problem)


def error_at(source: str, offset: int, problem: str) -> QueryError:
    offset = min(offset, len(source.rstrip("\r\n")))
    column = offset - source.rfind("\n", 0, offset)
    place = f"column {column}"
    if "\n" in source.rstrip():
        line = source.count("\n", 0, offset) + 1
        place = f"line {line}, {place}"
    return QueryError(f"{place}: {problem}", column)


def excerpt(text: str) -> str:
    """A user's text as a message may repeat it: short, printable and on one line."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_EXCERPT_CHARS])
    return f"`{shown}...`" if len(text) > _EXCERPT_CHARS else f"`{shown}`"


def check_source(source: str, what: str) -> None:
    """Refuse text that is too long, or that UTF-8 cannot carry to another peer."""
    limit = limits.EXPRESSION_BYTES
    try:
        size = len(source[: limit + 1].encode())
    except UnicodeEncodeError as error:
        found = excerpt(source[error.start])
        problem = f"found the lone surrogate {found}, expected valid Unicode"
        raise error_at(source, error.start, problem) from None
    if size > limit:
        raise QueryError(f"the {what} is longer than the limit of {limit // limits.KIB} KiB")
