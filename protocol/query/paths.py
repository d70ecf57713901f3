"""Paths: reading them, writing them, and following them into a document."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, Final

from protocol import limits
from protocol.query.errors import QueryError, Span, check_source, error_at, excerpt
from protocol.query.literals import CONSTANTS, KEY_CHARS, QUOTES, STRING, quote, unquote
from protocol.query.tree import WILDCARD, Path, Step

_KEY: Final = re.compile(f"[{KEY_CHARS}]+")
_STEP: Final = re.compile(
    rf"(?P<bare>{_KEY.pattern}|\*)|\[\s*+(?:(?P<quoted>{STRING})|(?P<digits>[0-9]++))\s*+\]"
)
# `007` is only a key: as a position it would no longer spell the key that it came from.
_POSITION: Final = re.compile("0|[1-9][0-9]{0,17}")
_KEYWORDS: Final = {"and", "or", "not", "in", "matches", "contains", "exists", *CONSTANTS}


def parse_path(text: str) -> Path:
    """Read a path that stands alone, as in `select`."""
    check_source(text, "path")
    start = len(text) - len(text.lstrip())
    return read_path(Span(text, start, start + len(text.strip())))


def read_path(term: Span) -> Path:
    source, at, end = term
    steps: list[Step] = []
    while not steps or at < end:
        if steps and source[at] == ".":
            at += 1
        elif steps and source[at] != "[":
            raise _malformed(term, at, "`.`, `[` or the end of the path")
        if not (step := _STEP.match(source, at, end)):
            raise _malformed(term, at, "a key" if steps else "a path")
        if len(steps) == limits.PATH_STEPS:
            raise term.error(f"the path is longer than the limit of {limits.PATH_STEPS} steps")
        steps.append(_read_step(step))
        at = step.end()
    return tuple(steps)


def _read_step(step: re.Match[str]) -> Step:
    if step["quoted"]:
        return unquote(step["quoted"])
    word = step["bare"] or step["digits"]
    if word == "*":
        return WILDCARD
    return int(word) if _POSITION.fullmatch(word) else word


def _malformed(term: Span, at: int, expected: str) -> QueryError:
    rest = term.source[at : term.end]
    problem = f"found {excerpt(rest) if rest else 'nothing'}, expected {expected}"
    if re.match(r"\[\s*\*?\s*\]", rest):
        problem += "; leave the brackets out: a path goes through lists by itself"
    elif rest.startswith("["):
        problem += '; brackets hold a position or a key in quotes, as in `a["b c"]`'
    elif re.fullmatch(STRING, term.text):
        problem += f"; {advise_brackets(unquote(term.text))}"
    elif rest and not rest.startswith((".", *QUOTES)):
        problem += f"; {advise_brackets(term.text)}"
    return error_at(term.source, at, problem)


def advise_brackets(key: str) -> str:
    return f"if that is one key, write {excerpt(f'[{quote(key)}]')}"


def format_path(path: Path) -> str:
    """Text that reads back as this path, alone or within an expression."""
    first, *rest = path
    return _format_first(first) + "".join(map(_format_next, rest))


def _format_first(step: Step) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    # At the start of a test, a bare `5G` would be read as a number and `not` as a negation.
    if step is not WILDCARD and (not step[:1].isidentifier() or step.lower() in _KEYWORDS):
        return f"[{quote(step)}]"
    return _format_next(step).removeprefix(".")


def _format_next(step: Step) -> str:
    if step is WILDCARD:
        return ".*"
    if isinstance(step, int) or (_KEY.fullmatch(step) and not _POSITION.fullmatch(step)):
        return f".{step}"
    return f"[{quote(step)}]"


def values_at(document: object, path: Path) -> list[Any]:
    """The values that `==` would try, in document order. A list gives its elements, not itself."""
    for step in path:
        if type(document) is not dict or type(step) is not str:
            return list(_flatten(reached_by(document, path)))
        if step not in document:
            return []
        document, path = document[step], path[1:]
    return list(_flatten(document)) if type(document) is list else [document]


def reached_by(document: object, path: Path) -> list[Any]:
    """Likewise, but a list at the end of the path stays a list."""
    reached = [document]
    for step in path:
        reached = [child for value in reached for child in _children(value, step)]
    return reached


def _children(value: object, step: Step) -> Iterator[object]:
    if isinstance(value, dict):
        if step is WILDCARD:
            yield from value.values()
        elif (key := str(step)) in value:
            yield value[key]
    elif isinstance(value, list):
        if isinstance(step, int):
            yield from value[step : step + 1]
        else:
            for element in value:
                yield from _children(element, step)


def _flatten(values: Iterable[object]) -> Iterator[object]:
    for value in values:
        if isinstance(value, list):
            yield from _flatten(value)
        else:
            yield value
