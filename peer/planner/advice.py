"""Which index would have helped a query."""

from collections.abc import Iterator

from peer.index.registry import Registry
from protocol import limits
from protocol.keywords import defined_paths, pairs_for
from protocol.query import Compare, Expression, In, Or, Path, Prepared, conjuncts, format_path
from protocol.ranges import bounds_of, range_indexes


def advise(question: Prepared, want: int | None, registry: Registry) -> list[str]:
    definitions = registry.current.definitions
    defined = defined_paths(definitions)
    indexes = range_indexes(definitions, registry.ring.tuning.kautz_base)
    ranged = [{axis.path for axis in index.axes} for index in indexes]
    keywords: dict[Path, None] = {}
    ranges: dict[Path, None] = {}
    for test in _indexable(question.question.where):
        if pairs_for(test, defined) is not None or any(test.path in paths for paths in ranged):
            continue
        if pairs_for(test, [test.path]) is not None:
            keywords[test.path] = None
        elif bounds_of(test):
            ranges[test.path] = None
    advice = [f"a keyword index on {format_path(path)} would serve its test" for path in keywords]
    if ranges:
        advice.append(f"a range index on {_listed(list(ranges))} would serve the comparisons")
    ranking = question.ranking
    if ranking and want and not any({*ranking.paths} <= paths for paths in ranged):
        advice.append(f"a range index on {_listed(list(ranking.paths))} would find the best first")
    return advice[: limits.RANGE_ATTRIBUTES]


def _indexable(where: Expression | None) -> Iterator[Compare | In]:
    """Leaves out the branches of an `or` that has one which no index could serve."""
    for test in conjuncts(where):
        if isinstance(test, Compare | In):
            yield test
        elif isinstance(test, Or):
            branches = [list(_indexable(branch)) for branch in test.operands]
            yield from (each for branch in branches for each in branch if all(branches))


def _listed(paths: list[Path]) -> str:
    return ", ".join(map(format_path, paths[: limits.RANGE_ATTRIBUTES]))
