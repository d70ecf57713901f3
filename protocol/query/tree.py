"""The syntax tree, which is also the wire format: never change the meaning of a kind or a field.

The parser gives one shape to the many ways of writing a thing, so that a planner has few cases:

- every test is positive and has its path on the left: `a != 1` is `Not(a == 1)`, `8 < a` is `a > 8`
- a chained comparison is an `And` of two
- no `And` is directly inside an `And`, nor an `Or` inside an `Or`, nor a `Not` inside a `Not`
- units are gone: a number is in base units

Code that runs for every query goes by a node's `kind`, since `isinstance` is slow on a model.
"""

from collections.abc import Iterator, Sequence
from typing import Annotated, Final, Literal, TypeAlias, TypeGuard

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from protocol import limits

WILDCARD: Final = None
"""The step `*`. It is not a string, because any string can be a key."""

Step: TypeAlias = StrictStr | Annotated[StrictInt, Field(ge=0, lt=1 << 64)] | None
"""A key; a position in a list, which in an object is the key of those digits; or `WILDCARD`."""

Path: TypeAlias = Annotated[
    tuple[Step, ...], Field(min_length=1, max_length=limits.PATH_STEPS, fail_fast=True)
]
Scalar: TypeAlias = StrictBool | StrictInt | StrictFloat | StrictStr | None
Operator: TypeAlias = Literal["==", "<", "<=", ">", ">="]

MAX_HEIGHT: Final = 2 * (limits.EXPRESSION_DEPTH + 1) + 2
"""The tallest tree that parses: an `Or` and an `And` a level, then a `Not` and its test."""


class Node(BaseModel):
    # Unknown fields are ignored, so that a newer peer may add ones that older peers can do without.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)


class Compare(Node):
    kind: Literal["compare"] = "compare"
    path: Path
    op: Operator
    value: Scalar


class In(Node):
    kind: Literal["in"] = "in"
    path: Path
    values: tuple[Scalar, ...] = Field(fail_fast=True)


class Matches(Node):
    kind: Literal["matches"] = "matches"
    path: Path
    pattern: StrictStr = Field(max_length=limits.EXPRESSION_BYTES)


class Contains(Node):
    kind: Literal["contains"] = "contains"
    path: Path
    value: Scalar


class Exists(Node):
    kind: Literal["exists"] = "exists"
    path: Path


class Not(Node):
    kind: Literal["not"] = "not"
    operand: "Expression"


class And(Node):
    kind: Literal["and"] = "and"
    operands: tuple["Expression", ...] = Field(min_length=2, fail_fast=True)


class Or(Node):
    kind: Literal["or"] = "or"
    operands: tuple["Expression", ...] = Field(min_length=2, fail_fast=True)


Test: TypeAlias = Compare | In | Matches | Contains | Exists
Expression: TypeAlias = Annotated[Test | Not | And | Or, Field(discriminator="kind")]


def is_number(value: object) -> TypeGuard[float]:
    """To `isinstance`, true is one too."""
    return type(value) in (int, float)


def conjuncts(expression: Expression | None) -> tuple[Expression, ...]:
    """What every match must pass."""
    if expression is None:
        return ()
    return expression.operands if expression.kind == "and" else (expression,)


def negate(expression: Expression) -> Expression:
    return expression.operand if isinstance(expression, Not) else Not(operand=expression)


def join(connective: type[And] | type[Or], operands: Sequence[Expression]) -> Expression:
    if len(operands) == 1:
        return operands[0]
    flat: list[Expression] = []
    for operand in operands:
        flat += operand.operands if isinstance(operand, connective) else [operand]
    return connective(operands=tuple(flat))


def leaves(expression: Expression) -> Iterator[Test]:
    """The tests of an expression, from left to right."""
    pending = [expression]
    while pending:
        node = pending.pop()
        if node.kind == "not":
            pending.append(node.operand)
        elif node.kind == "and" or node.kind == "or":
            pending += reversed(node.operands)
        else:
            yield node
