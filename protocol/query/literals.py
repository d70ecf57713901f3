"""Values as they are written: quoted strings, numbers with units, constants and bare words."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Final

from protocol.query.errors import Span, excerpt
from protocol.query.tree import Scalar

# `\w` leaves out combining marks: decomposed accents, and the vowels of Indic scripts and Thai.
KEY_CHARS: Final = r"\w\u0300-\u036f\u0900-\u0e4e:/\-"
WORD_CHARS: Final = KEY_CHARS + "."
STRING: Final = r"""(?s:"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')"""
QUOTES: Final = ('"', "'")

CONSTANTS: Final = {"true": True, "false": False, "null": None}

_SCALES: Final = {
    "k": 1000,
    **{prefix: 1000**power for power, prefix in enumerate("KMGTP", start=1)},
    **{f"{prefix}i": 1024**power for power, prefix in enumerate("KMGTP", start=1)},
}
_DIGITS: Final = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_NUMBER: Final = re.compile(rf"(?P<digits>{_DIGITS})(?P<prefix>k|[KMGTP]i?)?(?:B|Hz|bps)?")
_INTEGERS: Final = range(-(1 << 63), 1 << 64)
_WORD: Final = re.compile(f"[{WORD_CHARS}]+")
_ESCAPED: Final = re.compile(r"""\\(["'\\])""")
_NEEDS_ESCAPE: Final = re.compile(r""""|\\(?=["'\\]|\Z)""")

_UNIT_LOOKALIKE: Final = r"(?ai:(?=.)(?:[kmgtpe]i?)?(?:(?:b|bits?|bytes?)(?:/s|ps|s)?|hz)?)"
_NUMBER_LOOKALIKE: Final = re.compile(rf"{_DIGITS}(?P<unit>{_UNIT_LOOKALIKE})")
_GROUPED: Final = re.compile(r"[+-]?[0-9]{1,3}(?:_[0-9]{3})+")
UNITS_HELP: Final = "k K M G T P or Ki Mi Gi Ti Pi, then B, Hz or bps"


def read_value(term: Span) -> Scalar:
    text = term.text
    if text.startswith(QUOTES):
        return unquote(text)
    if number := _NUMBER.fullmatch(text):
        return _read_number(term, number["digits"], _SCALES.get(number["prefix"], 1))
    return CONSTANTS.get(text.lower(), _read_word(term))


def read_bound(term: Span) -> Scalar:
    """A value beside `<` or `>`, where reading `8gb` as a string would quietly match nothing."""
    if not is_number(term.text) and (slip := _NUMBER_LOOKALIKE.fullmatch(term.text)):
        raise term.error(
            f"found the unknown unit {excerpt(slip['unit'])}, expected {UNITS_HELP}, "
            f"as in 8GiB; if {excerpt(term.text)} is text, put it in quotes"
        )
    if _GROUPED.fullmatch(term.text):
        raise term.error(
            f"found {excerpt(term.text)}, expected a number without `_`; if it is text, put it in "
            "quotes"
        )
    return read_value(term)


def read_text(term: Span) -> str:
    """A value where only a string makes sense, so that `404` and `true` are what they spell."""
    return unquote(term.text) if term.text.startswith(QUOTES) else _read_word(term)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def looks_like_number(text: str) -> bool:
    return _NUMBER_LOOKALIKE.fullmatch(text) is not None


def looks_like_unit(text: str) -> bool:
    return re.fullmatch(_UNIT_LOOKALIKE, text) is not None


def _read_word(term: Span) -> str:
    text = term.text
    if _WORD.fullmatch(text):
        return text
    if text.startswith("["):
        advice = "to allow any of several values, use `in [...]`"
    elif "*" in text:
        advice = 'for a pattern use `matches` and quotes, as in `name matches "^web"`'
    else:
        advice = "put it in quotes"
    raise term.error(f"found {excerpt(text)}, expected a value; {advice}")


def _read_number(term: Span, digits: str, scale: int) -> int | float:
    def out_of_range(limit: str) -> Exception:
        found = excerpt(term.text)
        return term.error(f"{found} is beyond the limit of {limit}; if it is text, quote it")

    # Asking float first keeps exact arithmetic away from an exponent like 1e999999999.
    rounded = float(digits)
    is_zero = not digits.lower().partition("e")[0].strip("+-.0")
    if math.isinf(rounded * scale) or (rounded == 0 and not is_zero):
        raise out_of_range("a 64-bit float")

    written_whole = digits.lstrip("+-").isdigit()
    if scale == 1 and not written_whole:
        return rounded  # As JSON reads it, so that it equals the same digits in a resource.
    exact = Fraction(0 if is_zero else Decimal(digits)) * scale
    if exact.denominator == 1 and exact.numerator in _INTEGERS:
        return exact.numerator
    if written_whole:
        raise out_of_range("64 bits for an integer")
    try:
        return float(exact)
    except OverflowError:  # Rounding before scaling had just hidden it.
        raise out_of_range("a 64-bit float") from None


def unquote(quoted: str) -> str:
    return _ESCAPED.sub(r"\1", quoted[1:-1]) if "\\" in quoted else quoted[1:-1]


def quote(text: str) -> str:
    """Escapes only what `unquote` would alter, so that a pattern stays readable."""
    return '"' + _NEEDS_ESCAPE.sub(lambda found: "\\" + found[0], text) + '"'


def format_value(value: Scalar) -> str:
    if isinstance(value, str):
        return quote(value)
    return "null" if value is None else repr(value).lower()
