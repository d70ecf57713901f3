"""From text to the syntax tree, by recursive descent. It settles which term is the path.

any_of: all_of (OR all_of)*
all_of: factor (AND factor)*
factor: NOT factor | "(" any_of ")" | EXISTS "(" TERM ")" | test
test:   TERM COMPARATOR TERM (COMPARATOR TERM)?
      | TERM (MATCHES | CONTAINS) TERM
      | TERM IN ("[" list "]" | "(" list ")")
list:   (TERM ("," TERM)* ","?)?
"""

import re
from typing import Final

from protocol import limits
from protocol.query.errors import QueryError, Span, check_source, excerpt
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
from protocol.query.scanner import Scanner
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
    return _Parser(text).any_of("END", depth=0)


class _Parser:
    """A rule that reads to the end of a test also takes the terminal after it, and returns that."""

    def __init__(self, source: str) -> None:
        self._take = Scanner(source).take
        self._patterns = PatternBudget()

    def any_of(self, closer: str, depth: int) -> Expression:
        branches: list[list[Expression]] = []
        after = "OR"
        while after != closer:
            if after == "OR":
                branches.append([])
            factor, after = self._factor(("AND", "OR", closer), depth)
            branches[-1].append(factor)
        return join(Or, [join(And, factors) for factors in branches])

    def _factor(self, follows: tuple[str, ...], depth: int) -> tuple[Expression, str]:
        terminal, first = self._take("NOT", "EXISTS", "TERM", "OPEN")
        if terminal == "TERM":
            return self._test(first, follows)
        if terminal == "EXISTS":
            self._take("OPEN")
            _, path = self._take("TERM")
            self._take("CLOSE")
            after, _ = self._take(*follows)
            return Exists(path=read_path(path)), after
        if depth == limits.EXPRESSION_DEPTH:
            raise first.error(f"the expression is nested deeper than the limit of {depth} levels")
        if terminal == "NOT":
            operand, after = self._factor(follows, depth + 1)
            return negate(operand), after
        return self.any_of("CLOSE", depth + 1), self._take(*follows)[0]

    def _test(self, left: Span, follows: tuple[str, ...]) -> tuple[Expression, str]:
        """Its terms are read last, since a slip in the syntax explains more than a bad term."""
        terminal, operator = self._take("COMPARATOR", "IN", "MATCHES", "CONTAINS")
        right = self._list() if terminal == "IN" else [self._take("TERM")[1]]
        test: Test
        if terminal == "COMPARATOR":
            after, second = self._take("COMPARATOR", *follows)
            if after == "COMPARATOR":
                (_, last), (after, _) = self._take("TERM"), self._take(*follows)
                return _chain(left, operator, right[0], second, last), after
            test = _comparison(left, operator.text, right[0])
        else:
            after, _ = self._take(*follows)
            path = read_path(left)
            if terminal == "IN":
                test = In(path=path, values=tuple(map(read_value, right)))
            elif terminal == "CONTAINS":
                test = Contains(path=path, value=read_value(right[0]))
            else:
                test = Matches(path=path, pattern=_pattern(right[0], self._patterns))
        return negate(test) if _NEGATIVE.match(operator.text) else test, after

    def _list(self) -> list[Span]:
        opener, _ = self._take("OPEN_LIST", "OPEN")
        closer, terms = opener.replace("OPEN", "CLOSE"), []
        while (next_up := self._take("TERM", closer))[0] != closer:
            terms.append(next_up[1])
            if self._take("COMMA", closer)[0] == closer:
                break
        return terms


def _comparison(left: Span, operator: str, right: Span) -> Compare:
    """The path is on the left, unless what is there is plainly a value."""
    ordering = _ORDERINGS.get(operator)
    if not (_is_value(left) or (ordering and looks_like_number(left.text))):
        if ordering:
            return Compare(path=read_path(left), op=ordering, value=read_bound(right))
        return Compare(path=read_path(left), op="==", value=read_value(right))

    if _is_value(right) or (left.text.startswith(QUOTES) and _may_be_key(left, ordering, right)):
        found = f"found the value {excerpt(left.text)}, expected a path"
        key = read_text(left) if left.text.startswith(QUOTES) else left.text
        raise left.error(f"{found}; {advise_brackets(key)}")
    if ordering:
        return Compare(value=read_bound(left), op=_MIRRORED[ordering], path=read_path(right))
    return Compare(value=read_value(left), op="==", path=read_path(right))


def _may_be_key(quoted: Span, ordering: Operator | None, right: Span) -> bool:
    """`"rack name" == north` is far more often a key with spaces than a test written backwards.

    What people do write first is the lower end of some dates or versions.
    """
    return not (ordering and quoted.text[1].isdigit()) or right.text[0].isdigit()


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
