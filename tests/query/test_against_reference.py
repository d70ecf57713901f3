"""The closures, `values_at` and `select` against a slow, plain reading of the manual."""

import operator
import random
import re

from hypothesis import given
from hypothesis import strategies as st

from protocol.query import Question, prepare, values_at
from tests.query.strategies import (
    common_paths,
    common_scalars,
    expressions,
    random_document,
    seeded,
)

DOCUMENTS = [random_document(random.Random(seed), depth=4) for seed in range(60)]


def reach(value, path, place=()):
    """Every (place, value) at the end of a path."""
    if not path:
        return [(place, value)]
    step, rest = path[0], path[1:]
    if type(value) is dict:
        moves = [(key, rest) for key in value if step is None or str(step) == key]
    elif type(value) is list and type(step) is int:
        moves = [(index, rest) for index in range(len(value)) if index == step]
    elif type(value) is list:
        moves = [(index, path) for index in range(len(value))]
    else:
        moves = []
    return [end for at, onward in moves for end in reach(value[at], onward, (*place, at))]


def unlisted(value):
    return [v for element in value for v in unlisted(element)] if type(value) is list else [value]


def sort_of(value):
    return "number" if type(value) in (int, float) else type(value).__name__


def equal(a, b):
    return sort_of(a) == sort_of(b) and a == b


def passes(test, value):
    elements = unlisted(value)
    if test.kind == "exists":
        return value is not None
    if test.kind == "in":
        return any(equal(a, b) for a in elements for b in test.values)
    if test.kind == "matches":
        return any(type(a) is str and re.search(test.pattern, a) for a in elements)
    if test.kind == "contains" and type(value) is not list:
        return type(value) in (str, dict) and type(test.value) is str and test.value in value
    if test.kind == "contains" or test.op == "==":
        return any(equal(a, test.value) for a in elements)
    compare = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}[test.op]
    return sort_of(test.value) in ("number", "str") and any(
        sort_of(a) == sort_of(test.value) and compare(a, test.value) for a in elements
    )


def evaluate(node, document):
    if node.kind == "not":
        return not evaluate(node.operand, document)
    if node.kind in ("and", "or"):
        results = [evaluate(operand, document) for operand in node.operands]
        return all(results) if node.kind == "and" else any(results)
    return any(passes(node, value) for _, value in reach(document, node.path))


def keep(value, places, here=()):
    if here in places:
        return value
    wanted = {place[len(here)] for place in places if place[: len(here)] == here}
    if type(value) is list:
        return [keep(value[at], places, (*here, at)) for at in sorted(wanted)]
    return {key: keep(value[key], places, (*here, key)) for key in value if key in wanted}


@seeded(300)
@given(expressions(common_paths, common_scalars))
def test_matching(expression):
    prepared = prepare(Question(where=expression).encode())
    for document in DOCUMENTS:
        expected = evaluate(expression, document)
        assert prepared.matches(document) is expected
        assert prepared.matches_unless(document, lambda: False) is expected


@seeded(100)
@given(common_paths)
def test_values_at(path):
    for document in DOCUMENTS:
        assert values_at(document, path) == unlisted([v for _, v in reach(document, path)])


@seeded(150)
@given(st.lists(common_paths, max_size=3))
def test_select(paths):
    project = prepare(Question(select=paths).encode()).project
    for document in DOCUMENTS:
        places = {place for path in paths for place, _ in reach(document, path)}
        assert repr(project(document)) == repr(keep(document, places))
