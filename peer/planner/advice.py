"""Which index would have helped a query."""

from collections.abc import Iterator
from itertools import islice
from typing import Final

from peer.index.registry import Registry
from protocol import limits
from protocol.keywords import defined_paths, pairs_for
from protocol.query import Compare, Expression, In, Or, Path, Prepared, conjuncts, format_path
from protocol.ranges import bounds_of, range_indexes

_KEYWORDS_ADVISED: Final = 4


def advise(question: Prepared, want: int | None, registry: Registry) -> list[str]:
    definitions = registry.current.definitions
    defined = defined_paths(definitions)
    indexes = range_indexes(definitions, registry.ring.tuning.kautz_base)
    ranged = [{axis.path for axis in index.axes} for index in indexes]
    keywords: dict[Path, None] = {}
    ranges: dict[Path, None] = {}
    for test in _indexable(question.question.where):
        in_ranges = bounds_of(test) and any(test.path in paths for paths in ranged)
        if in_ranges or pairs_for(test, defined) is not None:
            continue
        if pairs_for(test, [test.path]) is not None:
            keywords[test.path] = None
        else:
            ranges[test.path] = None
    advice = [
        f"a keyword index on {format_path(path)} would serve its test"
        for path in islice(keywords, _KEYWORDS_ADVISED)
    ]
    if ranges:
        advice.append(f"a range index on {_listed(list(ranges))} would serve the comparisons")
    ranking = question.ranking
    if ranking and want and not any({*ranking.paths} <= paths for paths in ranged):
        advice.append(f"a range index on {_listed(list(ranking.paths))} would find the best first")
    return advice


def _indexable(where: Expression | None) -> Iterator[Compare | In]:
    """Leaves out the branches of an `or` that has one which no index could serve."""
    for test in conjuncts(where):
        if isinstance(test, Compare | In):
            if bounds_of(test) or pairs_for(test, [test.path]) is not None:
                yield test
        elif isinstance(test, Or):
            branches = [list(_indexable(branch)) for branch in test.operands]
            yield from (each for branch in branches for each in branch if all(branches))


def _listed(paths: list[Path]) -> str:
    return ", ".join(map(format_path, paths[: limits.RANGE_ATTRIBUTES]))
