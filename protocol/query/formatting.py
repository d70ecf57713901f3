"""From the syntax tree back to text, for plans and logs."""

from protocol.query.literals import format_value, quote
from protocol.query.paths import format_path
from protocol.query.tree import (
    And,
    Compare,
    Contains,
    Exists,
    Expression,
    In,
    Matches,
    Not,
    Or,
    Test,
)


def format_expression(expression: Expression) -> str:
    """The one spelling of a tree, which parses back to it unless spelling it out passes a limit."""
    match expression:
        case Or(operands=operands):
            return " or ".join(map(format_expression, operands))
        case And(operands=operands):
            return " and ".join(map(_format_factor, operands))
        case Not(operand=operand):
            if isinstance(operand, And | Or | Not):
                return f"not {_format_factor(operand)}"
            return _format_test(operand, negated=True)
        case _:
            return _format_test(expression, negated=False)


def _format_factor(expression: Expression) -> str:
    text = format_expression(expression)
    return f"({text})" if isinstance(expression, And | Or) else text


def _format_test(test: Test, *, negated: bool) -> str:
    path = format_path(test.path)
    not_ = "not " if negated else ""
    match test:
        case Compare(op="==") if negated:
            return f"{path} != {format_value(test.value)}"
        case Compare():
            return f"{not_}{path} {test.op} {format_value(test.value)}"
        case In():
            return f"{path} {not_}in [{', '.join(map(format_value, test.values))}]"
        case Matches():
            return f"{path} {not_}matches {quote(test.pattern)}"
        case Contains():
            return f"{path} {not_}contains {format_value(test.value)}"
        case Exists():
            return f"{not_}exists({path})"
