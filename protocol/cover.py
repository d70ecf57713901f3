"""What the indexes can do for an expression.

A *source* is one thing to look up: a keyword pair, or a window on a range index. A *cover* is a
set of sources such that every match is found under at least one. Any part of an `and` gives a
cover; an `or` needs one for each branch.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from protocol import limits
from protocol.keywords import Pair, pairs_for
from protocol.query import Expression, Path, conjuncts, format_expression
from protocol.query.literals import format_value
from protocol.ranges import RangeIndex, Window

Source = Pair | Window


class Cover(NamedTuple):
    cost: float
    sources: list[Source]


def describe(source: Source) -> str:
    if isinstance(source, Pair):
        return f"{source.keyword.label} == {format_value(source.value)}"
    return " and ".join(map(format_expression, source.tests)) or "everything"


class Menu(NamedTuple):
    """The indexes that a query may use."""

    defined: Collection[Path] | None
    """The paths that have a keyword definition. None rules out the keyword index."""
    ranges: Sequence[RangeIndex]

    def cheapest(self, where: Expression | None, cost: Callable[[Source], float]) -> Cover | None:
        covers = []
        for sources in self._choices(where, cost):
            distinct = list({source.key: source for source in sources}.values())
            if len(distinct) <= limits.KEYWORD_LOOKUPS:
                covers.append(Cover(math.fsum(map(cost, distinct)), distinct))
        return min(covers, key=lambda cover: cover.cost, default=None)

    def _choices(
        self, where: Expression | None, cost: Callable[[Source], float]
    ) -> Iterator[Sequence[Source]]:
        tests = conjuncts(where)
        for test in tests:
            if test.kind == "or" and len(test.operands) <= limits.KEYWORD_LOOKUPS:
                branches = [self.cheapest(branch, cost) for branch in test.operands]
                if None not in branches:
                    yield [source for cover in filter(None, branches) for source in cover.sources]
            elif self.defined is not None and (pairs := pairs_for(test, self.defined)) is not None:
                yield pairs
        for index in self.ranges:
            if (window := index.window(tests)).tests:
                yield [window]
