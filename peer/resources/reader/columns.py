"""Gives each column of a table one type, from all of its cells."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from functools import lru_cache
from typing import Final

from peer.resources.reader.numbers import LONGEST_NUMBER, is_version, narrow, read_number
from peer.resources.reader.source import Source
from peer.resources.record import ResourceError, quote
from protocol.query.literals import UNITS_HELP, looks_like_unit

TYPES: Final = ("text", "number", "boolean")


class _Kind(IntEnum):
    """What one cell says about its column."""

    ABSENT = auto()
    """`N/A`: missing, unless the column is text."""
    DASH = auto()
    """`-` or `NA`: missing only among numbers or booleans."""
    BOOLEAN = auto()
    WHOLE = auto()
    """`12`, `16 GiB`: the same with either decimal mark."""
    POINT = auto()
    """`0.5`, `1,234,567`"""
    COMMA = auto()
    """`0,5`, `1.234,5`"""
    MAYBE_POINT = auto()
    """`1.234`"""
    MAYBE_COMMA = auto()
    """`1,234`"""
    DOTTED = auto()
    """`1.234.567`: a number only where decimals have commas."""
    NEARLY = auto()
    """`16 gb`, `45%`, `(12)`, or too many digits."""
    CODE = auto()
    """`007`, `1.10.2`, `+33123456789`"""
    TEXT = auto()


_SURELY_TEXT: Final = 500
"""After this many words, and most of the cells, no more can change a type or deserve a warning."""
_BOOLEANS: Final = {"true": True, "false": False}
_ANSWERS: Final = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}
_NO_VALUE: Final = {
    **dict.fromkeys(("n/a", "#n/a", "null", "\\n"), _Kind.ABSENT),
    **dict.fromkeys(("na", "n.a.", "nan", "none", "nil", "?"), _Kind.DASH),
    **dict.fromkeys(("#div/0!", "#value!", "#ref!", "#num!", "#name?"), _Kind.DASH),
    **dict.fromkeys(("-", "--", "\u2013", "\u2014"), _Kind.DASH),
}
_NUMBERS: Final = (
    *(_Kind.WHOLE, _Kind.POINT, _Kind.COMMA),
    *(_Kind.MAYBE_POINT, _Kind.MAYBE_COMMA, _Kind.DOTTED),
)
_STARTS_NUMBER: Final = frozenset("0123456789+-.,($\u20ac\xa3")
_CODE: Final = re.compile(
    r"[-+]?0[0-9]|\+[0-9 ]{8,}$"
    r"|(?:(?:25[0-5]|2[0-4][0-9]|1?[0-9]{1,2})(?:\.(?!$)|$)){4}$"  # Not 192 billion.
)
_VERSION: Final = re.compile(r"[0-9]+(?:\.[0-9]+){2,}")
_AMOUNT: Final = re.compile(
    r"[-+(]?[$\u20ac\xa3]? ?[0-9][0-9.,]*+(?:[-)%$\u20ac\xa3]| \D{1,4}| ?(?P<unit>\S{1,8}))?"
)
_FORMULA: Final = re.compile(r'="([^"]*)"')
"""How exports keep a spreadsheet from dropping leading zeros."""


@lru_cache(maxsize=1024)
def _classify(cell: str) -> _Kind:
    if cell[0] not in _STARTS_NUMBER or cell in _NO_VALUE:
        word = cell.lower()
        return _Kind.BOOLEAN if word in _BOOLEANS else _NO_VALUE.get(word, _Kind.TEXT)
    if _CODE.match(cell):
        return _Kind.CODE
    with_point = read_number(cell, ".")
    with_comma = read_number(cell, ",") if "." in cell or "," in cell else with_point
    if with_point is None and with_comma is None:
        return _classify_other(cell)
    if with_point == with_comma:
        return _Kind.WHOLE
    if with_comma is None:
        return _Kind.POINT
    if with_point is None:
        return _Kind.COMMA if "," in cell else _Kind.DOTTED
    return _Kind.MAYBE_COMMA if "," in cell else _Kind.MAYBE_POINT


def _classify_other(cell: str) -> _Kind:
    if _VERSION.fullmatch(cell):
        return _Kind.CODE
    if (amount := _AMOUNT.fullmatch(cell)) and looks_like_unit(amount["unit"] or "B"):
        return _Kind.NEARLY
    return _Kind.TEXT


class Column:
    """First `observe` every cell, then `settle` the type, then `convert` the cells."""

    def __init__(self, source: Source, name: str) -> None:
        self.name = name
        self.type: str | None = None
        """The user's choice, until it is settled."""
        self._source = source
        self._spell = source.spell
        self._blanks = frozenset(("", *source.options.missing))
        self._counts: Counter[_Kind] = Counter()
        self._examples: dict[_Kind, tuple[int, str]] = {}
        """The first cell of each kind, with its line."""
        self._mark = "."

    @property
    def is_blank(self) -> bool:
        return not self._counts

    def observe(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        if self._counts[_Kind.TEXT] > max(_SURELY_TEXT, self._counts.total() // 2):
            return
        for cell, count in Counter(cells).items():
            if cell in self._blanks:
                continue
            kind = _classify(narrow(cell)) if len(cell) <= LONGEST_NUMBER else _Kind.TEXT
            if cell[-1] == "0" and "." in cell and is_version(self.name, cell):
                kind = _Kind.CODE
            self._counts[kind] += count
            if kind not in self._examples:
                self._examples[kind] = lines[cells.index(cell)], cell

    def marks(self) -> set[str]:
        """The decimal marks that this column surely uses."""
        if self.type != "number" and (self.type or self._kinds().difference(_NUMBERS)):
            return set()
        sure = {".": _Kind.POINT, ",": _Kind.COMMA}
        return {mark for mark, kind in sure.items() if kind in self._counts}

    def settle(self, table_marks: set[str]) -> None:
        """`table_marks` are the `marks` of all the columns."""
        self.type = self.type or self._infer(table_marks)
        if self.type == "number":
            self._mark = self._choose_mark(table_marks)

    def convert(self, lines: Sequence[int], cells: Sequence[str]) -> list[object]:
        """The cells' values. None is a missing one."""
        if self.type == "text" and self._blanks.isdisjoint(cells) and '="' not in "".join(cells):
            return [*cells]
        readers: dict[str | None, Callable[[str], object]] = {
            "text": _text,
            "number": self._number,
        }
        read = readers.get(self.type, _boolean)
        values: dict[str, object] = dict.fromkeys(cells)
        for cell in values:
            if cell not in self._blanks:
                value = values[cell] = read(cell)
                if value is None and cell.lower() not in _NO_VALUE:
                    raise ResourceError(
                        f"{self._cite(lines[cells.index(cell)], cell)} is not a {self.type}; if "
                        f"it stands for no value, use {self._spell('missing', cell)}"
                    )
        return list(map(values.__getitem__, cells))

    def _number(self, cell: str) -> int | float | None:
        number = read_number(cell, self._mark)
        if number is None:
            number = read_number(cell, "," if self._mark == "." else ".")
        # Whether 8 is saved as 8.0 is up to the program, and must not change a derived id.
        if isinstance(number, float) and number.is_integer() and abs(number) < 2**53:
            return int(number)
        return number

    def _kinds(self) -> set[_Kind]:
        return self._counts.keys() - {_Kind.ABSENT, _Kind.DASH}

    def _infer(self, table_marks: set[str]) -> str:
        if not (kinds := self._kinds()):
            return "text" if _Kind.DASH in self._counts else "empty"
        if kinds == {_Kind.BOOLEAN}:
            return "boolean"
        if not kinds.issubset(_NUMBERS):
            self._explain_text()
            return "text"
        if _Kind.DOTTED in kinds and (self._named_marks() or self.marks() or table_marks) != {","}:
            self._stays_text(_Kind.DOTTED, f"for numbers, use {self._spell('decimal', 'comma')}")
            return "text"
        return "number"

    def _explain_text(self) -> None:
        """Warn of a column that is mostly numbers, on which `>` would quietly match nothing."""
        counts = self._counts
        words = counts[_Kind.TEXT] + counts[_Kind.BOOLEAN]
        numbers = sum(counts[kind] for kind in (*_NUMBERS, _Kind.NEARLY))
        if _Kind.CODE in counts or numbers < words:
            return
        if not words:
            self._stays_text(
                _Kind.NEARLY, f"a number fits 64 bits, and may end only in {UNITS_HELP}"
            )
            return
        kind = _Kind.TEXT if _Kind.TEXT in counts else _Kind.BOOLEAN
        option = self._spell("missing", self._examples[kind][1])
        self._stays_text(kind, f"if that stands for no value, use {option}")

    def _stays_text(self, kind: _Kind, advice: str) -> None:
        line, cell = self._examples[kind]
        self._source.warn(
            f"line {line}: column {quote(self.name)} is text because of {quote(cell)}; {advice}"
        )

    def _named_marks(self) -> set[str]:
        if (decimal := self._source.options.decimal) is None:
            return set()
        return {"."} if decimal in ("point", ".") else {","}

    def _choose_mark(self, table_marks: set[str]) -> str:
        own = self._named_marks() or self.marks() or ({","} if _Kind.DOTTED in self._counts else ())
        doubts = [kind for kind in (_Kind.MAYBE_POINT, _Kind.MAYBE_COMMA) if kind in self._counts]
        if len(own) == 1 or not doubts:
            return min(own, default=".")
        # Semicolons are the sign of a country where 1.234 is over a thousand.
        likely = table_marks or (() if self._source.report.delimiter == ";" else {"."})
        if doubts == [_Kind.MAYBE_POINT] and likely == {"."}:
            return "."
        if doubts == [_Kind.MAYBE_COMMA] and likely == {","}:
            return ","
        line, cell = self._examples[doubts[-1]]
        readings = {".": "point", ",": "comma"}
        if len(table_marks) != 1:
            choices = " or ".join(
                f"{self._spell('decimal', name)} for {read_number(cell, mark)}"
                for mark, name in readings.items()
            )
            as_text = self._spell("type", f"{self.name}:text")
            raise ResourceError(
                f"{self._cite(line, cell)} can be read two ways; use {choices}, or {as_text}"
            )
        (mark,) = table_marks
        self._source.warn(
            f"{self._cite(line, cell)} was read as {read_number(cell, mark)}, since other columns "
            f"have a decimal {readings.pop(mark)}; if that is wrong, "
            f"use {self._spell('decimal', readings.popitem()[1])}"
        )
        return mark

    def _cite(self, line: int, cell: str) -> str:
        return f"line {line}: {quote(cell)} in column {quote(self.name)}"


def _text(cell: str) -> str:
    return formula[1] if cell[0] == "=" and (formula := _FORMULA.fullmatch(cell)) else cell


def _boolean(cell: str) -> bool | None:
    return _ANSWERS.get(cell.lower())
