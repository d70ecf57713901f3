"""A question as an owner runs it."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, Final, TypeAlias

from protocol import limits
from protocol.query.patterns import PatternBudget
from protocol.query.predicates import Predicate, combine, compile_test
from protocol.query.projection import project
from protocol.query.question import Question
from protocol.query.ranking import Ranking
from protocol.query.tree import Expression, conjuncts, leaves

Document: TypeAlias = dict[str, Any]


class _Stopped(Exception):
    """Unwinds an evaluation. Returning False instead would turn into a match under a `not`."""


def _only_id(where: Expression | None) -> str | None:
    for test in conjuncts(where):
        if test.kind == "compare" and test.path == ("id",) and test.op == "==":
            return test.value if isinstance(test.value, str) else None
    return None


class Prepared:
    """A compiled question. It never changes, so queries and threads may share it."""

    __slots__ = (
        "_tests",
        "matches",
        "only_id",
        "patterns",
        "project",
        "question",
        "ranking",
        "weight",
    )

    def __init__(self, question: Question) -> None:
        where, select = question.where, question.select
        patterns = PatternBudget()
        self._tests = [compile_test(test, patterns) for test in leaves(where)] if where else []

        self.question: Final = question
        self.matches: Final[Callable[[Document], bool]] = (
            combine(where, iter(self._tests)) if where else lambda _: True
        )
        self.project: Final[Callable[[Document], Document] | None] = (
            None if select is None else partial(project, select)
        )
        self.only_id: Final = _only_id(where)
        """The one id that can match, if the question names it."""
        self.patterns: Final = patterns.patterns
        self.ranking: Final = Ranking(question) if question.order_by or question.nearest else None
        self.weight: Final = max(1, len(self._tests) + patterns.instructions + question.paths_read)
        """About the most that one byte of a record can cost, where one plain test costs 1."""

    def matches_unless(self, document: Document, stopped: Callable[[], bool]) -> bool:
        """As `matches`, but asks `stopped()` before each test, and gives False once it says so."""
        if self.question.where is None:
            return True

        def guarded(test: Predicate, document: Document) -> bool:
            if stopped():
                raise _Stopped
            return test(document)

        # Wiring the tests afresh costs little beside a record that is worth interrupting, and
        # leaves `matches` with no check to pay for.
        tests = (partial(guarded, test) for test in self._tests)
        try:
            return combine(self.question.where, tests)(document)
        except _Stopped:
            return False


@lru_cache(maxsize=limits.PREPARED_QUESTIONS)
def prepare(blob: bytes) -> Prepared:
    """Compile an encoded `Question`. Whatever the bytes, this raises only `QueryError`."""
    return Prepared(Question.decode(blob))
