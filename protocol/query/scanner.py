"""The terminals of the language, read one at a time as the parser asks for them.

No word is reserved. The scanner tries only the terminals that the parser can take next, so `in` is
an operator after a path, and an attribute or a value anywhere else. Paths and values are one
terminal, TERM, because `32 <= cores` shows which is which only once both have been read.
"""

import re
from functools import cache
from typing import Final

from protocol.query.diagnosis import unexpected
from protocol.query.errors import Span
from protocol.query.literals import STRING, WORD_CHARS


def _keyword(words: str) -> str:
    return rf"(?ai:{words})(?![{WORD_CHARS}])"


_COMPARATOR: Final = "==|!=|<>|<=|>=|<|>|=(?!~)"
_SUBSCRIPT: Final = rf"\[\s*+(?:{STRING}|[0-9]++|\*)?\s*+\]"
_PLUS_SIGN: Final = r"\+(?=[0-9.])"
# Without a last branch that fails, Python before 3.11.5 keeps half of the branch that it tried.
_TERM: Final = rf"(?:{STRING}|(?:[{WORD_CHARS}*]|{_SUBSCRIPT}|{_PLUS_SIGN}|(?!))++)"
_AND: Final = rf"&&|{_keyword('and')}"
_OR: Final = rf"\|\||{_keyword('or')}"
_NEGATED: Final = r"(?:not\s++)?"

# One token is too little to tell `not in [1]`, a test of the attribute `not`, from `not in == 1`.
_REST_OF_TEST: Final = (
    rf"{_COMPARATOR}|[=!]~|{_keyword('in')}\s*+[(\[]"
    rf"|{_keyword('matches|contains')}\s*+{_TERM}\s*+(?:\Z|\)|{_AND}|{_OR})"
)

_TERMINALS: Final = {
    "NOT": rf"!(?![=~])|{_keyword('not')}(?!\s*+(?:{_REST_OF_TEST}))",
    "EXISTS": rf"{_keyword('exists')}(?=\s*+\()",
    "TERM": _TERM,
    "COMPARATOR": _COMPARATOR,
    "IN": _keyword(f"{_NEGATED}in"),
    "MATCHES": f"[=!]~|{_keyword(f'{_NEGATED}matches')}",
    "CONTAINS": _keyword(f"{_NEGATED}contains"),
    "AND": _AND,
    "OR": _OR,
    "OPEN": r"\(",
    "CLOSE": r"\)",
    "OPEN_LIST": r"\[",
    "CLOSE_LIST": r"\]",
    "COMMA": ",",
    "END": r"\Z",
}


@cache
def _any_of(terminals: tuple[str, ...]) -> re.Pattern[str]:
    choices = "|".join(f"(?P<{name}>{_TERMINALS[name]})" for name in terminals)
    return re.compile(rf"\s*+(?:{choices})")


class Scanner:
    def __init__(self, source: str) -> None:
        self.source = source
        self._at = 0
        self._taken: list[tuple[str, Span]] = []

    def take(self, *expected: str) -> tuple[str, Span]:
        """The first of these terminals that comes next, and its text. Raises QueryError."""
        found = _any_of(expected).match(self.source, self._at)
        if found is None or (name := found.lastgroup) is None:
            at = len(self.source) - len(self.source[self._at :].lstrip())
            raise unexpected(self.source, at, set(expected), self._taken)
        self._at = found.end()
        self._taken.append((name, Span(self.source, found.start(name), self._at)))
        return self._taken[-1]
