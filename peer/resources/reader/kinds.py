"""What one cell says about the type of its column."""

import re
from enum import IntEnum, auto
from functools import lru_cache
from typing import Final

from peer.resources.reader.numbers import LONGEST_NUMBER, narrow, read_number
from protocol.query.literals import looks_like_unit


class Kind(IntEnum):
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


NO_VALUE: Final = {
    **dict.fromkeys(("n/a", "#n/a", "null", "\\n"), Kind.ABSENT),
    **dict.fromkeys(("na", "n.a.", "nan", "none", "nil", "?"), Kind.DASH),
    **dict.fromkeys(("#div/0!", "#value!", "#ref!", "#num!", "#name?"), Kind.DASH),
    **dict.fromkeys(("-", "--", "\u2013", "\u2014"), Kind.DASH),
}
NUMBERS: Final = (
    *(Kind.WHOLE, Kind.POINT, Kind.COMMA),
    *(Kind.MAYBE_POINT, Kind.MAYBE_COMMA, Kind.DOTTED),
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


def classify(cell: str) -> Kind:
    if len(cell) > LONGEST_NUMBER:
        return Kind.TEXT
    cell = narrow(cell)
    if cell[0] not in _STARTS_NUMBER or cell in NO_VALUE:
        word = cell.lower()
        return Kind.BOOLEAN if word in ("true", "false") else NO_VALUE.get(word, Kind.TEXT)
    return _classify_digits(cell)


@lru_cache(maxsize=1024)
def _classify_digits(cell: str) -> Kind:
    if _CODE.match(cell):
        return Kind.CODE
    with_point = read_number(cell, ".")
    with_comma = read_number(cell, ",") if "." in cell or "," in cell else with_point
    if with_point is None and with_comma is None:
        return _classify_other(cell)
    if with_point == with_comma:
        return Kind.WHOLE
    if with_comma is None:
        return Kind.POINT
    if with_point is None:
        return Kind.COMMA if "," in cell else Kind.DOTTED
    return Kind.MAYBE_COMMA if "," in cell else Kind.MAYBE_POINT


def _classify_other(cell: str) -> Kind:
    if _VERSION.fullmatch(cell):
        return Kind.CODE
    if (amount := _AMOUNT.fullmatch(cell)) and looks_like_unit(amount["unit"] or "B"):
        return Kind.NEARLY
    return Kind.TEXT
