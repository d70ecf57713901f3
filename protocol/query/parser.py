"""From text to the syntax tree: settles which term is the path, and normalises."""

import re
from typing import Any, Final

from protocol.query.errors import QueryError, Span, check_source, excerpt
from protocol.query.grammar import parse_tree
from protocol.query.literals import (
    CONSTANTS,
    QUOTES,
    is_number,
    looks_like_number,
    read_bound,
    read_text,
    read_value,
)
from protocol.query.paths import advise_brackets, read_path
from protocol.query.patterns import PatternBudget
from protocol.query.tree import (
    And,
    Compare,
    Contains,
    Exists,
    Expression,
    In,
    Matches,
    Operator,
    Or,
    Test,
    join,
    negate,
)

_ORDERINGS: Final[dict[str, Operator]] = {"<": "<", "<=": "<=", ">": ">", ">=": ">="}
_MIRRORED: Final[dict[str, Operator]] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_NEGATIVE: Final = re.compile("(?i)!|<>|not")
_DATE: Final = re.compile("[0-9]{4}-[0-9]{2}-[0-9]{2}")


def parse(text: str) -> Expression:
    """Read an expression, or raise `QueryError`. Every peer can run whatever this returns."""
    check_source(text, "expression")
    return _build(parse_tree(text), text, PatternBudget())


def _build(tree: Any, source: str, patterns: PatternBudget) -> Expression:
    if tree.data in ("any_of", "all_of"):
        operands = [_build(child, source, patterns) for child in tree.children]
        return join(Or if tree.data == "any_of" else And, operands)
    if tree.data == "negation":
        return negate(_build(tree.children[0], source, patterns))

    spans = [Span(source, token.start_pos, token.start_pos + len(token)) for token in tree.children]
    if tree.data == "exists":
        return Exists(path=read_path(spans[0]))
    if tree.data == "chain":
        return _chain(*spans)

    left, operator, *right = spans
    test: Test
    match tree.data:
        case "comparison":
            test = _comparison(left, operator.text, right[0])
        case "one_of":
            test = In(path=read_path(left), values=tuple(map(read_value, right)))
        case "contains":
            test = Contains(path=read_path(left), value=read_value(right[0]))
        case _:
            test = Matches(path=read_path(left), pattern=_pattern(right[0], patterns))
    return negate(test) if _NEGATIVE.match(operator.text) else test


def _comparison(left: Span, operator: str, right: Span) -> Compare:
    """The path is on the left, unless what is there is plainly a value."""
    ordering = _ORDERINGS.get(operator)
    if not (_is_value(left) or (ordering and looks_like_number(left.text))):
        if ordering:
            return Compare(path=read_path(left), op=ordering, value=read_bound(right))
        return Compare(path=read_path(left), op="==", value=read_value(right))

    # `"rack name" == north` is far more often a key with spaces than a test written backwards.
    if _is_value(right) or (left.text.startswith(QUOTES) and not ordering):
        found = f"found the value {excerpt(left.text)}, expected a path"
        key = read_text(left) if left.text.startswith(QUOTES) else left.text
        raise left.error(f"{found}; {advise_brackets(key)}")
    if ordering:
        return Compare(value=read_bound(left), op=_MIRRORED[ordering], path=read_path(right))
    return Compare(value=read_value(left), op="==", path=read_path(right))


def _chain(left: Span, first: Span, middle: Span, second: Span, right: Span) -> Expression:
    for operator in (first, second):
        if operator.text not in _ORDERINGS or operator.text[0] != first.text[0]:
            raise second.error(
                f"found a second comparison, {excerpt(second.text)}, expected `and` or `or`; "
                "only a range can be chained, as in `8 <= cores < 64`"
            )
    if _is_value(middle):
        raise middle.error(
            f"found the value {excerpt(middle.text)}, expected a path, as in `8 <= cores < 64`"
        )
    path = read_path(middle)
    return And(
        operands=(
            Compare(path=path, op=_MIRRORED[first.text], value=read_bound(left)),
            Compare(path=path, op=_ORDERINGS[second.text], value=read_bound(right)),
        )
    )


def _is_value(term: Span) -> bool:
    text = term.text
    return (
        text.startswith(QUOTES)
        or text.lower() in CONSTANTS
        or is_number(text)
        or _DATE.match(text) is not None
    )


def _pattern(term: Span, patterns: PatternBudget) -> str:
    """Compiled here as well, so that a bad pattern is the asker's error and has a column."""
    pattern = read_text(term)
    try:
        patterns.compile(pattern)
    except QueryError as error:
        raise term.error(str(error)) from None
    return pattern
