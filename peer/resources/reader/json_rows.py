"""The rows of JSON and of JSON Lines.

The standard parser is handed one row at a time, inside a window of bounded length. So no input
makes it hold the interpreter for long or build anything huge, and every row knows its line.
"""

import json
import re
from collections.abc import Iterator
from typing import Final

from peer.resources.reader.source import Rows, Source
from peer.resources.reader.text import Place, row_too_large
from peer.resources.record import (
    TOO_DEEP,
    TOO_WIDE,
    ResourceError,
    ResourceTooLarge,
    describe_syntax,
    quote,
)
from protocol import limits

_DECODER: Final = json.JSONDecoder()
_NOT_BLANK: Final = re.compile("[^ \t\n\ufeff]")
"""Files joined by `cat` have byte-order marks in the middle."""


def read_json(source: Source) -> Rows:
    """An array of rows, an object that lists them under `items`, or else rows one after another.

    Line ends are optional, since `curl -d @file` strips them.
    """
    scanner = _Scanner(source.text())
    first = scanner.peek()
    if source.options.items:
        yield from _items(scanner, source.options.items)
    elif source.report.format == "jsonl":
        yield from _values(scanner)
    elif first == "[":
        yield from _elements(scanner)
    elif first == "{" and _is_listing(scanner):
        yield from _items(scanner, None)
    elif first and first not in '{"-0123456789':
        raise scanner.unexpected("JSON or JSON Lines")
    else:
        yield from _values(scanner)
    if scanner.peek():
        raise scanner.unexpected("the end of the file after the list")


def _values(scanner: "_Scanner") -> Rows:
    while scanner.peek():
        yield scanner.value_here()


def _elements(scanner: "_Scanner") -> Rows:
    for _ in scanner.members("[", "]"):
        yield scanner.value()


def _is_listing(scanner: "_Scanner") -> bool:
    try:
        document, alone = scanner.preview()
    except ResourceTooLarge:
        return True  # It is too long to be anything else.
    if not (alone and isinstance(document, dict)) or "id" in document:
        return False
    items = document.get("items")
    return isinstance(items, list) and all(isinstance(item, dict) for item in items)


def _items(scanner: "_Scanner", named: str | None) -> Rows:
    start, listed, skipped = scanner.place(), False, 0
    for _ in scanner.members("{", "}"):
        before = scanner.offset
        if scanner.peek() != '"':
            raise scanner.unexpected("a key in double quotes")
        _, key = scanner.value()
        scanner.expect(":")
        if key == (named or "items") and listed:
            raise ResourceError(f"{scanner.place()}: the key {quote(str(key))} is repeated")
        if key == (named or "items") and scanner.peek() == "[":
            listed = True
            yield from _elements(scanner)
            continue
        scanner.value()
        skipped += scanner.offset - before
        if (key == "id" and not named) or skipped > limits.RESOURCE_BYTES:
            raise row_too_large(start)
    if named and not listed:
        raise ResourceError(f"{start}: there is no list under {quote(named)}")
    if not listed:
        raise row_too_large(start)


class _Scanner:
    """A cursor in the text. Ahead of it lies enough for the longest row, or all that is left."""

    def __init__(self, pieces: Iterator[str]) -> None:
        self._pieces = pieces
        self._ended = False
        self._window = ""
        self._at = 0
        self._dropped = 0
        # Lines are counted on demand, onwards from the last place that was asked for.
        self._mark = 0
        self._mark_place = Place()

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    def place(self) -> Place:
        self._mark_place = self._mark_place.after(self._window, self._mark, self._at)
        self._mark = self._at
        return self._mark_place

    def peek(self) -> str:
        """Skip blanks and return the next character, or nothing at the end."""
        while True:
            found = _NOT_BLANK.search(self._window, self._at)
            self._at = found.start() if found else len(self._window)
            if self._ended or len(self._window) - self._at > limits.RESOURCE_TEXT_CHARS:
                return found[0] if found else ""
            self._slide()

    def expect(self, *choices: str) -> str:
        if (found := self.peek()) not in choices:
            raise self.unexpected(" or ".join(map(repr, choices)))
        self._at += 1
        return found

    def unexpected(self, wanted: str) -> ResourceError:
        ahead = self._window[self._at : self._at + 20].partition("\n")[0]
        found = quote(ahead) if ahead else "the end of the file"
        return ResourceError(f"{self.place()}: expected {wanted}, found {found}")

    def members(self, opening: str, closing: str) -> Iterator[None]:
        """Step through an array or an object, pausing where the caller must read a member."""
        self.expect(opening)
        if self.peek() == closing:
            self._at += 1
            return
        yield
        while self.expect(",", closing) == ",":
            yield

    def value(self) -> tuple[Place, object]:
        self.peek()
        return self.value_here()

    def value_here(self) -> tuple[Place, object]:
        """As `value`, just after a `peek`."""
        place = self.place()
        value, self._at = self._parse(place)
        return place, value

    def preview(self) -> tuple[object, bool]:
        """The value at the cursor, which stays put, and whether only blanks follow it."""
        value, end = self._parse(self.place())
        return value, not _NOT_BLANK.search(self._window, end)

    def _parse(self, start: Place) -> tuple[object, int]:
        try:
            return _DECODER.raw_decode(self._window, self._at)
        except json.JSONDecodeError as error:
            # The window may end inside a string, or a few characters into any other token.
            cut = error.msg.startswith("Unterminated") or len(self._window) - error.pos < 16
            if cut and not self._ended:
                raise row_too_large(start) from None
            place = start.after(self._window, self._at, error.pos)
            row = "" if place.line == start.line else f" (in what starts on line {start.line})"
            raise ResourceError(f"{place}: {describe_syntax(error)}{row}") from None
        except RecursionError:
            raise ResourceError(f"{start}: {TOO_DEEP}") from None
        except ValueError:  # Python refuses to convert thousands of digits.
            raise ResourceError(f"{start}: {TOO_WIDE}") from None

    def _slide(self) -> None:
        if (piece := next(self._pieces, None)) is None:
            self._ended = True
            return
        self.place()
        self._dropped += self._at
        self._window = self._window[self._at :] + piece
        self._at = self._mark = 0
