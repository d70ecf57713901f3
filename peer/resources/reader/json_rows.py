"""The rows of JSON and of JSON Lines.

The standard parser is handed one row at a time, inside a window of bounded length. So no input
makes it hold the interpreter for long or build anything huge, and every row knows its line.
"""

import json
import re
from collections.abc import Generator, Iterator
from typing import Final

from peer.resources.reader.listings import Listings, says_it_is_a_list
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
    listings = Listings(source)
    first = scanner.peek()
    if named := source.options.items:
        yield from _items(scanner, listings, named)
        while scanner.peek() == "{":
            yield from _items(scanner, listings, named)
    elif first == "[":
        yield from _elements(scanner)
    elif first and first not in '{"-0123456789':
        raise scanner.unexpected("JSON or JSON Lines")
    elif source.report.format == "jsonl":
        yield from _values(scanner)
    else:
        yield from _rows_or_listings(scanner, listings)
    if scanner.peek():
        raise scanner.unexpected("the end of the file after the list")


def _values(scanner: "_Scanner") -> Rows:
    while scanner.peek():
        yield scanner.value_here()


def _elements(scanner: "_Scanner") -> Rows:
    for _ in scanner.members("[", "]"):
        yield scanner.value()


def _rows_or_listings(scanner: "_Scanner", listings: Listings) -> Rows:
    """Among others, an object with `items` is a row of JSON Lines, unless it says otherwise."""
    is_first = True
    while opening := scanner.peek():
        try:
            place, value = scanner.value_here()
        except ResourceTooLarge:
            if opening != "{":
                raise
            place = scanner.place()
            others = yield from _items(scanner, listings, None)  # It can be nothing else.
            if not (says_it_is_a_list(others) or (is_first and not scanner.peek())):
                raise listings.too_large(place) from None
        else:
            if not (isinstance(value, dict) and "items" in value and listings.may_be_one(value)):
                yield place, value
            elif says_it_is_a_list(value) or (is_first and scanner.sees_no_more()):
                scanner.unread()
                yield from _items(scanner, listings, None)
            else:
                listings.note_kept(place, value)
                yield place, value
        is_first = False


def _items(
    scanner: "_Scanner", listings: Listings, named: str | None
) -> Generator[tuple[Place, object] | None, None, dict[str, object]]:
    """The rows that an object lists. Returns the rest of it."""
    start, listed, skipped = scanner.place(), False, 0
    others: dict[str, object] = {}
    for _ in scanner.members("{", "}"):
        before = scanner.offset
        if scanner.peek() != '"':
            raise scanner.unexpected("a key in double quotes")
        key = str(scanner.value()[1])
        scanner.expect(":")
        if key == (named or "items") and listed:
            raise ResourceError(f"{scanner.place()}: the key {quote(key)} is repeated")
        if key == (named or "items") and scanner.peek() == "[":
            if not named and listings.has_id(others):
                raise listings.too_large(start)
            listed = True
            yield from _elements(scanner)
            continue
        _, others[key] = scanner.value()
        skipped += scanner.offset - before
        if skipped > limits.RESOURCE_BYTES:
            raise row_too_large(start)
    if named and not listed:
        raise ResourceError(f"{start}: there is no list under {quote(named)}")
    if not listed:
        raise row_too_large(start)
    if not named and listings.has_id(others):
        raise listings.too_large(start)
    listings.note_expanded(start, others)
    yield None
    return others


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

    def unread(self) -> None:
        """Go back to the start of the value that was just read."""
        self._at = self._mark

    def sees_no_more(self) -> bool:
        """Whether only blanks lie ahead. Unlike `peek`, it leaves `unread` possible."""
        return not _NOT_BLANK.search(self._window, self._at)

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
