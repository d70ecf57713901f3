"""Every type that crosses the wire, read from its declaration, in the notation of the manual."""

import json
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

import protocol.messages.framing  # noqa: F401 (it registers every kind)
from protocol.messages.base import KINDS
from protocol.messages.index import Round
from protocol.query import Question

REQUIRED = object()
PLAIN = {bool: "bool", int: "int", float: "float", str: "str", bytes: "bytes", NoneType: "nil"}


def is_map(shape):
    return isinstance(shape, type) and issubclass(shape, BaseModel)


def fields_of(shape):
    """By name, each field's annotation and default. An array is always sent whole."""
    hints = get_type_hints(shape, include_extras=True)
    if not is_map(shape):
        return {name: (hint, REQUIRED) for name, hint in hints.items()}
    fields = {}
    for name, field in shape.model_fields.items():
        hint = Annotated[hints[name], field]
        # A node's tag has a default only for those who build one.
        required = field.is_required() or name == "kind"
        fields[name] = hint, REQUIRED if required else field.default
    return fields


def shapes():
    """By name: the messages, what travels inside them as bytes, and all that those hold."""
    found, pending = {}, [*KINDS.values(), Question, Round]
    while pending:
        hint = pending.pop()
        if get_origin(hint) is Annotated:
            pending.append(get_args(hint)[0])
        elif get_origin(hint):
            pending += get_args(hint)
        elif (is_map(hint) or hasattr(hint, "_fields")) and hint not in found.values():
            assert hint.__name__ not in found, f"two wire types are called {hint.__name__}"
            found[hint.__name__] = hint
            pending += [inner for inner, _ in fields_of(hint).values()]
    return found


def spell(hint, rules=()):
    origin, arguments = get_origin(hint), get_args(hint)
    if origin is Annotated:
        notes = [rule for note in arguments[1:] for rule in getattr(note, "metadata", [note])]
        return spell(arguments[0], [*notes, *rules])
    if origin in (Union, UnionType):
        choices = [spell(each, rules) for each in arguments]
        return f"{choices[0]}?" if choices[1:] == ["nil"] else " or ".join(choices)
    if origin is Literal:
        return " or ".join(map(json.dumps, arguments))
    if origin is tuple and arguments[-1] is ...:
        return f"[{spell(arguments[0])}]{_bounds(rules)}"
    if origin is tuple:
        return f"({', '.join(map(spell, arguments))})"
    return PLAIN.get(hint, hint.__name__) + _bounds(rules)


def _bounds(rules):
    low = high = ""
    for rule in rules:
        if pattern := getattr(rule, "pattern", None):
            return f"/{pattern.removeprefix('^').removesuffix('$')}/"
        low = getattr(rule, "ge", getattr(rule, "min_length", low))
        low = f">{rule.gt}" if hasattr(rule, "gt") else low
        high = getattr(rule, "le", getattr(rule, "max_length", high))
        high = rule.lt - 1 if hasattr(rule, "lt") else high
    ends = [str(end).removesuffix(".0") for end in (low, high)]
    return "{" + "..".join(ends) + "}" if any(ends) else ""
