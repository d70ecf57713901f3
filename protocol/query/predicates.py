"""Compiles the syntax tree to closures.

A test is built from the inside out: first the check of one value, then around it one closure for
each step of the path. Running it collects no list of values, and stops at the first that passes.

No closure calls itself. That would be a cycle, which keeps a discarded question and its patterns
in memory until the collector comes.
"""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final, TypeAlias

from protocol.query.patterns import PatternBudget
from protocol.query.tree import (
    WILDCARD,
    Compare,
    Contains,
    Exists,
    Expression,
    In,
    Matches,
    Scalar,
    Step,
    Test,
)

Predicate: TypeAlias = Callable[[Any], bool]

# Compared with `type(value)`: to `isinstance`, and to `==`, True is the number 1.
_NUMBERS: Final = (int, float)
_ORDERINGS: Final = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def compile_test(test: Test, patterns: PatternBudget) -> Predicate:
    predicate = _check(test, patterns)
    for step in reversed(test.path):
        predicate = _behind(step, predicate)
    return predicate


def combine(expression: Expression, tests: Iterator[Predicate]) -> Predicate:
    """Wire compiled tests, given in the order of `leaves(expression)`, into one predicate."""
    if expression.kind == "not":
        operand = combine(expression.operand, tests)
        return lambda document: not operand(document)
    if expression.kind == "and" or expression.kind == "or":
        operands = [combine(operand, tests) for operand in expression.operands]
        return _first_to_give(expression.kind == "or", operands)
    return next(tests)


def _first_to_give(decisive: bool, operands: list[Predicate]) -> Predicate:
    """One true operand decides an `or`, and one false operand an `and`."""

    def holds(document: object) -> bool:
        for operand in operands:
            if operand(document) is decisive:
                return decisive
        return not decisive

    return holds


def _behind(step: Step, then: Predicate) -> Predicate:
    """Whether `then` holds for any value that one step reaches."""
    if step is WILDCARD:
        return _through_lists(
            lambda value: isinstance(value, dict) and any(map(then, value.values()))
        )

    key = str(step)

    def in_object(value: object) -> bool:
        return isinstance(value, dict) and key in value and then(value[key])

    def holds(value: object) -> bool:
        if isinstance(value, dict):
            return key in value and then(value[key])
        if not isinstance(value, list):
            return False
        if isinstance(step, int):
            return step < len(value) and then(value[step])
        return _any_element(value, in_object)

    return holds


def _any_element(values: list[object], check: Predicate) -> bool:
    """Of this list, or of the lists within it."""
    for value in values:
        if _any_element(value, check) if isinstance(value, list) else check(value):
            return True
    return False


def _through_lists(check: Predicate) -> Predicate:
    """The commonest checks do this for themselves, which saves a call on every value."""

    def holds(value: object) -> bool:
        return _any_element(value, check) if isinstance(value, list) else check(value)

    return holds


def _check(test: Test, patterns: PatternBudget) -> Predicate:
    """What a test asks of the value at the end of its path."""
    match test:
        case Compare(op="=="):
            return _one_of([test.value])
        case Compare():
            return _ordered(_ORDERINGS[test.op], test.value)
        case In():
            return _one_of(test.values)
        case Matches():
            search = patterns.compile(test.pattern)
            return _through_lists(
                lambda value: isinstance(value, str) and search(value.encode()) is not None
            )
        case Contains():
            return _containing(test.value)
        case Exists():
            return lambda value: value is not None


def _one_of(values: Iterable[Scalar]) -> Predicate:
    # A set for each type keeps true apart from 1. Integers and floats share theirs, as 1 is 1.0.
    numbers: set[Scalar] = set()
    by_type: dict[type, set[Scalar]] = dict.fromkeys(_NUMBERS, numbers)
    for value in values:
        by_type.setdefault(type(value), set()).add(value)

    def is_one(value: Any) -> bool:
        return value in by_type.get(type(value), ())

    def holds(value: Any) -> bool:
        if same_type := by_type.get(type(value)):
            return value in same_type
        return isinstance(value, list) and _any_element(value, is_one)

    return holds


def _ordered(compare: Callable[[Any, Any], bool], bound: Scalar) -> Predicate:
    if bound is None or isinstance(bound, bool):
        return lambda _: False
    comparable = (str,) if isinstance(bound, str) else _NUMBERS

    def is_beyond(value: object) -> bool:
        return type(value) in comparable and compare(value, bound)

    def holds(value: object) -> bool:
        if type(value) in comparable:
            return compare(value, bound)
        return isinstance(value, list) and _any_element(value, is_beyond)

    return holds


def _containing(part: Scalar) -> Predicate:
    has_element = _one_of([part])

    def holds(value: object) -> bool:
        if isinstance(value, list):
            return has_element(value)
        return isinstance(part, str) and isinstance(value, str | dict) and part in value

    return holds
