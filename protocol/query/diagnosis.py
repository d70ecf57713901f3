"""Words for a syntax error: what was found, what was expected, and the slip that is likely."""

import re
from collections.abc import Sequence, Set
from typing import Final

from protocol.query.errors import QueryError, Span, error_at, excerpt
from protocol.query.literals import QUOTES, STRING, WORD_CHARS, is_number, looks_like_unit
from protocol.query.paths import advise_brackets

Tokens = Sequence[tuple[str, Span]]
"""What has been read, each with the name of its terminal."""

_FOUND: Final = re.compile(rf"{STRING}|[{WORD_CHARS}]+|[=<>!~&|]+|.", re.DOTALL)
_KEY_BEFORE_OPERATOR: Final = re.compile(
    r"""([^=<>!&|"'\n]{1,80}?)(?:\s*(?:[=<>]|![=~])|\s+(?ai:(?:not\s+)?(?:in|matches|contains))\b)"""
)
_CURLY_QUOTES: Final = ("\u2018", "\u2019", "\u201c", "\u201d")

_PUNCTUATION: Final = {
    "AND": "`and`",
    "OR": "`or`",
    "COMMA": "`,`",
    "OPEN_LIST": "`[`",
    "OPEN": "`(`",
    "CLOSE_LIST": "`]`",
    "CLOSE": "`)`",
    "END": "the end",
}
_OPERATORS: Final = "an operator (==, !=, <, <=, >, >=, in, matches, contains)"

# What other languages have where this one wants an operator.
_FOREIGN_OPERATORS: Final = {
    "is": "write `== null`, `!= null` or `exists(path)`",
    "like": 'use `matches`, as in `name matches "^web"`',
    "startswith": 'use `matches`, as in `name matches "^web"`',
    "endswith": 'use `matches`, as in `name matches "db$"`',
    "between": "write a range as in `8 <= cores <= 64`",
    "exists": "write `exists(path)`",
    "has": "use `contains`",
    "not": "here `not` goes before `in`, `matches` or `contains`; otherwise use `!=`",
    "~": "write `=~`",
    "~=": "write `=~`",
}
_MISSPELT_OPERATORS: Final = {"=>": ">=", "=<": "<=", "===": "==", "!==": "!=", "==~": "=~"}


def unexpected(source: str, at: int, expected: Set[str], before: Tokens) -> QueryError:
    """The error for text at which none of the `expected` terminals starts."""
    if (opened := _unclosed_string(source, at, expected)) is not None:
        problem = f"found a string that never ends, expected a closing {source[opened]}"
        if re.search(r"\\" + source[opened], source[opened:]):
            problem += r"; to end a string with a backslash, write \\"
        return error_at(source, opened, problem)

    found = match[0] if (match := _FOUND.match(source, at)) else ""
    problem = f"found {excerpt(found) if found else 'the end'}, expected {_name(expected, before)}"
    if before and (advice := _advise(source, at, found, expected, before)):
        problem += f"; {advice}"
    elif found.startswith(_CURLY_QUOTES):
        problem += "; use straight quotes"
    elif found == "[":
        problem += '; brackets hold a position or a key in quotes, as in `["b c"]`'
    return error_at(source, at, problem)


def _unclosed_string(source: str, at: int, expected: Set[str]) -> int | None:
    if source.startswith("[", at):
        at += 1
    elif "TERM" not in expected:
        return None
    is_unclosed = source.startswith(QUOTES, at) and not re.match(STRING, source[at:])
    return at if is_unclosed else None


def _name(expected: Set[str], before: Tokens) -> str:
    if "NOT" in expected:
        return "a test such as `cores >= 8`"
    if "IN" in expected:
        return _OPERATORS
    names = [words for terminal, words in _PUNCTUATION.items() if terminal in expected]
    if "TERM" in expected:
        if before[-1][0] == "MATCHES":
            names.insert(0, "a pattern in quotes")
        else:
            names.insert(0, "a path" if before[-2][0] == "EXISTS" else "a value")
    *others, last = names
    return f"{', '.join(others)} or {last}" if others else last


def _advise(source: str, at: int, found: str, expected: Set[str], before: Tokens) -> str | None:
    terminal, span = before[-1]
    last, touches_last = span.text, span.end == at
    if touches_last and (meant := _MISSPELT_OPERATORS.get(last + found)):
        return f"write `{meant}`"
    if found in ("&", "|") and "AND" in expected:
        return f"write `{found * 2}`, or put the value in quotes"
    if found == ")" and "END" in expected:
        return "no `(` is open"
    if "OPEN_LIST" in expected and found:
        return "`in` takes a list; to look inside an attribute, write `path contains value`"
    if terminal == "COMPARATOR" and found in ("[", "("):
        return "to allow any of several values, use `in [...]`"
    if terminal != "TERM" or found.startswith(_CURLY_QUOTES):
        return None
    if is_number(last) and len(found) > 1 and looks_like_unit(found):
        return "write a unit with no space before it, as in 8GiB"
    if "IN" in expected:
        return _advise_after_path(found, span)
    if not found or found[0] in ")]=<>":
        return None
    if "AND" in expected:
        return _advise_after_test(source[at:], found, last, touches_last)
    if "COMMA" in expected:
        return "put commas between values, and quotes around one with spaces or signs"
    return 'a key with spaces or signs goes in brackets, as in `["b c"]`'


def _advise_after_path(found: str, path: Span) -> str | None:
    if path.text.lower() == "exists":
        return _FOREIGN_OPERATORS["exists"]
    if found.lower() in ("", ")", "and", "or", "&&", "||"):
        return "an attribute alone is not a test: add `== true`, or use `exists(path)`"
    if advice := _FOREIGN_OPERATORS.get(found.lower()):
        return advice
    key = _KEY_BEFORE_OPERATOR.match(path.source, path.start)
    if key and found != "[" and not re.search(r"(?i)\s(?:and|or)\s", key[1]):
        return advise_brackets(key[1])
    return None


def _advise_after_test(rest: str, found: str, value: str, touches_value: bool) -> str | None:
    if value.lower() in ("and", "or"):
        return f"a value seems to be missing before `{value}`"
    if found == ",":
        return "join tests with `and` or `or`, and list values with `in [...]`"
    if not touches_value and _KEY_BEFORE_OPERATOR.match(rest):
        return "join tests with `and` or `or`, and put a value with spaces in quotes"
    return None if value.startswith(QUOTES) else "a value with spaces or signs goes in quotes"
