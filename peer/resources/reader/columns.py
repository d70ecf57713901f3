"""Gives each column of a table one type, from all of its cells."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Final

from peer.resources.reader.kinds import NO_VALUE, NUMBERS, Kind, classify
from peer.resources.reader.lookalikes import ListSigns, VersionSigns
from peer.resources.reader.numbers import (
    LONGEST_NUMBER,
    ends_in_zero,
    names_a_version,
    read_number,
)
from peer.resources.reader.source import Source
from peer.resources.record import ResourceError, quote
from protocol.query.literals import UNITS_HELP

TYPES: Final = ("text", "number", "boolean")


_SURELY_TEXT: Final = 500
"""After this many words, and most of the cells, no more can change a type or deserve a warning."""
_ANSWERS: Final = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1"), True),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0"), False),
}
_PLAIN_LINES: Final = re.compile(r"(?:(?:-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]{1,18})?)?\n)*+")
"""With few enough digits for a float to hold the whole ones exactly."""
_FORMULA: Final = re.compile(r'="([^"]*)"')
"""How exports keep a spreadsheet from dropping leading zeros."""


class Column:
    """First `observe` every cell, then `settle` the type, then `convert` the cells."""

    def __init__(self, source: Source, name: str) -> None:
        self.name = name
        self.type: str | None = None
        """The user's choice, until it is settled."""
        self._source = source
        self._spell = source.spell
        self._blanks = frozenset(("", *source.options.missing))
        self._counts: Counter[Kind] = Counter()
        self._examples: dict[Kind, tuple[int, str]] = {}
        """The first cell of each kind, with its line."""
        self._mark = "."
        self._versions = VersionSigns()
        self._lists = ListSigns()
        self._has_points = False
        self._holds_versions = names_a_version(name)

    @property
    def is_blank(self) -> bool:
        return not self._counts

    @property
    def has_comma_fractions(self) -> bool:
        """Whether it has decimal commas that can be nothing else."""
        return self._lists.is_ruled_out and self.marks() == {","}

    def observe(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        if self._has_seen_enough():
            return
        if self._are_more_of_the_same(cells):
            self._counts[Kind.WHOLE] += len(cells) - cells.count("")
        else:
            self._classify(lines, cells)
        if Kind.POINT in self._counts or Kind.MAYBE_POINT in self._counts:
            self._has_points = self._has_points or "." in "".join(cells)
            self._versions.observe(lines, cells)

    def marks(self) -> set[str]:
        """The decimal marks that this column surely uses."""
        if self.type != "number" and (self.type or self._kinds().difference(NUMBERS)):
            return set()
        sure = {".": Kind.POINT, ",": Kind.COMMA}
        return {mark for mark, kind in sure.items() if kind in self._counts}

    def settle(self, table_marks: set[str], table_has_fractions: bool) -> None:
        """The arguments sum up the `marks` and `has_comma_fractions` of all the columns."""
        is_chosen = self.type is not None
        self.type = self.type or self._infer(table_marks)
        if self.type == "number":
            self._mark = self._choose_mark(table_marks)
            if not is_chosen:
                self._warn_of_lists(table_marks, table_has_fractions)

    def convert(self, lines: Sequence[int], cells: Sequence[str]) -> list[object]:
        """The cells' values. None is a missing one."""
        if self.type == "text" and self._blanks.isdisjoint(cells) and '="' not in "".join(cells):
            return [*cells]
        if self.type == "number" and self._are_plain(cells, points=self._mark == "."):
            return [_tidy(float(cell)) if cell else None for cell in cells]
        readers: dict[str | None, Callable[[str], object]] = {
            "text": _text,
            "number": self._number,
        }
        read = readers.get(self.type, _boolean)
        values: dict[str, object] = dict.fromkeys(cells)
        for cell in values:
            if cell not in self._blanks:
                value = values[cell] = read(cell)
                if value is None and cell.lower() not in NO_VALUE:
                    raise ResourceError(
                        f"{self._cite(lines[cells.index(cell)], cell)} is not a {self.type}; if "
                        f"it stands for no value, use {self._spell('missing', cell)}"
                    )
        return list(map(values.__getitem__, cells))

    def _classify(self, lines: Sequence[int], cells: Sequence[str]) -> None:
        for cell, count in Counter(cells).items():
            if cell in self._blanks:
                continue
            kind = classify(cell)
            if self._holds_versions and ends_in_zero(cell):
                kind = Kind.CODE
            elif not self._lists.is_ruled_out and ("," in cell or " " in cell) and kind in NUMBERS:
                self._lists.observe(lines, cells, cell)
            self._counts[kind] += count
            if kind not in self._examples:
                self._examples[kind] = lines[cells.index(cell)], cell

    def _are_more_of_the_same(self, cells: Sequence[str]) -> bool:
        """Whether these are all plain numbers, of no kind that would be news."""
        seen = self._counts
        if Kind.POINT not in seen or self._holds_versions:
            return Kind.WHOLE in seen and self._are_plain(cells, points=False)
        if Kind.MAYBE_POINT not in seen and any(cell[-4:-3] == "." for cell in cells):
            return False
        return self._are_plain(cells, points=True)

    def _are_plain(self, cells: Sequence[str], *, points: bool) -> bool:
        """One look at a whole batch, for the commonest case: `8`, `-0.5` or nothing."""
        text = "\n".join(cells) + "\n"
        if self._source.options.missing or text.count("\n") > len(cells):
            return False
        return (points or "." not in text) and bool(_PLAIN_LINES.fullmatch(text))

    def _has_seen_enough(self) -> bool:
        if self.type == "text":
            return not self.is_blank
        return self._counts[Kind.TEXT] > max(_SURELY_TEXT, self._counts.total() // 2)

    def _number(self, cell: str) -> int | float | None:
        return _number(cell, self._mark) if len(cell) <= LONGEST_NUMBER else None

    def _kinds(self) -> set[Kind]:
        return self._counts.keys() - {Kind.ABSENT, Kind.DASH}

    def _infer(self, table_marks: set[str]) -> str:
        if not (kinds := self._kinds()):
            return "text" if Kind.DASH in self._counts else "empty"
        if kinds == {Kind.BOOLEAN}:
            return "boolean"
        if not kinds.issubset(NUMBERS):
            self._explain_text()
            return "text"
        if Kind.DOTTED in kinds and (self._named_marks() or self.marks() or table_marks) != {","}:
            self._stays_text(Kind.DOTTED, f"for numbers, use {self._spell('decimal', 'comma')}")
            return "text"
        if version := self._versions.example():
            self._source.warn(
                f"{self._cite(*version)} was read as {float(version[1])}; if it "
                f"is a version, use {self._spell('type', f'{self.name}:text')}"
            )
        return "number"

    def _warn_of_lists(self, table_marks: set[str], table_has_fractions: bool) -> None:
        if self._lists.is_ruled_out or self._lists.example is None:
            return
        line, cell = self._lists.example
        if "," in cell and self._named_marks():
            return
        if cell.count(",") == 1 and (self._mark == "," or Kind.COMMA in self._counts):
            is_lone_sign = self._source.report.delimiter == "," and not table_has_fractions
            if not (is_lone_sign or "." in table_marks or self._lists.is_uneven):
                return
        elif self._has_points:
            return  # Beside fractions, these are thousands.
        elif self._counts.keys() & NUMBERS <= {Kind.WHOLE, Kind.MAYBE_COMMA} and "," in cell:
            return  # The choice of the mark had a warning of its own.
        self._source.warn(
            f"{self._cite(line, cell)} was read as {self._number(cell)}; if it is a list, use "
            f"{self._spell('type', f'{self.name}:text')}, and if not, "
            f"{self._spell('type', f'{self.name}:number')}"
        )

    def _explain_text(self) -> None:
        """Warn of a column that is mostly numbers, on which `>` would quietly match nothing."""
        counts = self._counts
        words = counts[Kind.TEXT] + counts[Kind.BOOLEAN]
        numbers = sum(counts[kind] for kind in (*NUMBERS, Kind.NEARLY))
        if Kind.CODE in counts or numbers < words:
            return
        if not words:
            self._stays_text(
                Kind.NEARLY, f"a number fits 64 bits, and may end only in {UNITS_HELP}"
            )
            return
        kind = Kind.TEXT if Kind.TEXT in counts else Kind.BOOLEAN
        option = self._spell("missing", self._examples[kind][1])
        self._stays_text(kind, f"if that stands for no value, use {option}")

    def _stays_text(self, kind: Kind, advice: str) -> None:
        line, cell = self._examples[kind]
        self._source.warn(
            f"line {line}: column {quote(self.name)} is text because of {quote(cell)}; {advice}"
        )

    def _named_marks(self) -> set[str]:
        if (decimal := self._source.options.decimal) is None:
            return set()
        return {"."} if decimal in ("point", ".") else {","}

    def _choose_mark(self, table_marks: set[str]) -> str:
        own = self._named_marks() or self.marks() or ({","} if Kind.DOTTED in self._counts else ())
        doubts = [kind for kind in (Kind.MAYBE_POINT, Kind.MAYBE_COMMA) if kind in self._counts]
        if len(own) == 1 or not doubts:
            return min(own, default=".")
        # Semicolons are the sign of a country where 1.234 is over a thousand.
        likely = table_marks or (() if self._source.report.delimiter == ";" else {"."})
        if doubts == [Kind.MAYBE_POINT] and likely == {"."}:
            return "."
        if doubts == [Kind.MAYBE_COMMA] and likely == {","}:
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


@lru_cache(maxsize=1024)
def _number(cell: str, mark: str) -> int | float | None:
    if (number := read_number(cell, mark)) is None:
        number = read_number(cell, "," if mark == "." else ".")
    return _tidy(number) if isinstance(number, float) else number


def _tidy(number: float) -> int | float:
    """Whether 8 is saved as 8.0 is up to the program, and must not change a derived id."""
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _text(cell: str) -> str:
    return formula[1] if cell[0] == "=" and (formula := _FORMULA.fullmatch(cell)) else cell


def _boolean(cell: str) -> bool | None:
    return _ANSWERS.get(cell.lower())
