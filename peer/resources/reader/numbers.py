"""Numbers as people write them: with either decimal mark, digits in groups, and units."""

import re
from typing import Final

from protocol.query import QueryError
from protocol.query.errors import Span
from protocol.query.literals import is_number, read_value

LONGEST_NUMBER: Final = 100
_NARROW: Final = {0xFEE0 + ord(char): char for char in "0123456789+-.,"} | {
    **dict.fromkeys((0xA0, 0x2009, 0x202F), " "),
    0x2019: "'",
    0x2212: "-",
}
_VERSION_NAME: Final = re.compile(r"version|release|firmware|kernel|\bver\b", re.IGNORECASE)
_ZERO_ENDED: Final = re.compile(r"[0-9]+\.[0-9]+0")


def _plain(mark: str) -> re.Pattern[str]:
    return re.compile(rf"-?[0-9]{{1,18}}(\{mark}[0-9]{{1,18}})?")


def _written(mark: str, other: str) -> re.Pattern[str]:
    thousands = rf"[1-9][0-9]{{0,2}}(?P<gap>[{other} '])(?:[0-9]{{3}}(?P=gap))*"
    lakhs = rf"[1-9][0-9]?{other}(?:[0-9]{{2}}{other})+" if other == "," else "(?!)"
    return re.compile(
        rf"(?P<sign>[-+]?)(?P<whole>(?:{thousands}|{lakhs})[0-9]{{3}}|[0-9]*)"
        rf"(?:\{mark}(?P<fraction>[0-9]+))?(?P<exponent>[eE][-+]?[0-9]+)?"
        r" *(?P<unit>[A-Za-z]*)"
    )


_PLAIN: Final = {mark: _plain(mark) for mark in ".,"}
_WRITTEN: Final = {".": _written(".", ","), ",": _written(",", r"\.")}


def read_number(text: str, mark: str) -> int | float | None:
    """None unless `text` is a number with this decimal mark, and 64 bits can hold it."""
    if plain := _PLAIN[mark].fullmatch(text):
        return float(text.replace(mark, ".")) if plain[1] else int(text)
    if len(text) > LONGEST_NUMBER or not (parts := _WRITTEN[mark].fullmatch(narrow(text))):
        return None
    whole = "".join(filter(str.isdigit, parts["whole"]))
    fraction = f".{parts['fraction']}" if parts["fraction"] else ""
    literal = f"{parts['sign']}{whole}{fraction}{parts['exponent'] or ''}{parts['unit']}"
    if not is_number(literal):
        return None
    # The query language does the arithmetic, so that a cell equals the same text in a query.
    try:
        number = read_value(Span(literal, 0, len(literal)))
    except QueryError:
        return None
    assert isinstance(number, int | float)
    return number


def narrow(text: str) -> str:
    """With plain digits and signs for those of East Asian keyboards, and of typesetters."""
    return text if text.isascii() else text.translate(_NARROW)


def names_a_version(name: str) -> bool:
    return bool(_VERSION_NAME.search(name))


def ends_in_zero(text: str) -> bool:
    """Whether a version would be spoilt as a number: 1.10 is not 1.1."""
    return bool(_ZERO_ENDED.fullmatch(text))
