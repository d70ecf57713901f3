"""A resource, and the checks that it passes once on the way in so that nothing later can fail."""

import json
import math
import re
from typing import Any, Final, NamedTuple

from pydantic_core import from_json, to_json

from protocol import limits

_INTEGERS: Final = range(-(1 << 63), 1 << 64)
"""Signed or unsigned: what msgpack can carry."""
_SURROGATE: Final = re.compile("[\ud800-\udfff]")
_TOKEN: Final = re.compile(r'"(?:[^"\\]++|\\.)*+"|[\[\]{}]|[-+.\w]+')
_SHAPES: Final = bytes.maketrans(b"{}123456789", b"[]000000000")
_WIDE_DIGITS: Final = b"0" * len(str(1 << 63))
_NOT_MARKS: Final = bytes(set(range(256)) - set(b'[]"'))
_KINDS: Final = {
    dict: "an object",
    list: "an array",
    str: "a string",
    int: "a number",
    float: "a number with a point or an exponent",
    bool: "a boolean",
    type(None): "null",
}

TOO_DEEP: Final = f"nested deeper than the limit of {limits.RESOURCE_DEPTH} levels"
TOO_WIDE: Final = "an integer does not fit in 64 bits; write it as a string"


class ResourceError(ValueError):
    """The input cannot become a resource. The message is one line: the place and the cause."""


class ResourceTooLarge(ResourceError):
    """The input is past a limit on size."""


class Record(NamedTuple):
    """One resource, both ready to be matched and ready to be sent. Never change `document`."""

    id: str
    document: dict[str, Any]
    json: bytes


def make_record(id: object, document: object) -> Record:
    """Check `document` against every limit, and return a copy that has `id` as an attribute."""
    if not isinstance(document, dict):
        raise ResourceError(f"a resource must be a JSON object, not {kind_of(document)}")
    text = id_text(id)
    if (own := document.get("id")) is not None and own is not id and id_text(own) != text:
        raise ResourceError(f"the resource's own id, {quote(str(own))}, is not {quote(text)}")
    named = {"id": text, **document}
    named["id"] = text
    record = _round_trip(named)
    if record is None or _may_be_unfit(record.json):
        check_value(named)
    assert record is not None, "whatever passes the check survives JSON"
    return record


def _round_trip(document: dict[str, Any]) -> Record | None:
    """None unless the document comes back equal from JSON, as no NaN, surrogate or date does.

    This and `_may_be_unfit` clear nearly every resource without a step of Python for each value.
    """
    try:
        data = to_json(document, inf_nan_mode="null")
    except ValueError:
        return None
    if len(data) > limits.RESOURCE_BYTES:
        raise ResourceTooLarge(
            f"resource {quote(document['id'])} takes {len(data):,} bytes; "
            f"the limit is {limits.RESOURCE_BYTES // limits.KIB} KiB"
        )
    try:
        record = restore_record(data)
    except ValueError:
        return None
    return record if record.document == document else None


def _may_be_unfit(data: bytes) -> bool:
    """False only for compact JSON that surely has no integer too wide and is not too deep."""
    shape = data.translate(_SHAPES)
    if _WIDE_DIGITS in shape:
        return True
    if shape.count(b"[") <= limits.RESOURCE_DEPTH:
        return False
    if b"\\" in shape:
        shape = shape.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = shape.translate(None, _NOT_MARKS).replace(b'""', b"")
    brackets = b"".join(marks.split(b'"')[::2])
    for _ in range(limits.RESOURCE_DEPTH):
        brackets = brackets.replace(b"[]", b"")  # The innermost level.
    return bool(brackets)


def restore_record(data: bytes) -> Record:
    """The record whose `json` is `data`, which is trusted to have come from `make_record`."""
    # This parser shares short strings between calls, so that a hundred thousand similar
    # resources hold one copy of each key.
    document = from_json(data, cache_strings="all")
    return Record(document["id"], document, data)


def id_text(id: object) -> str:
    if isinstance(id, int) and not isinstance(id, bool):
        if id not in _INTEGERS:
            raise ResourceError(f"id: {TOO_WIDE}")
        return str(id)
    if not isinstance(id, str):
        raise ResourceError(f"an id must be a string or an integer, not {kind_of(id)}")
    if not id:
        raise ResourceError("an id cannot be empty")
    if len(id.encode(errors="replace")) > limits.RESOURCE_ID_BYTES:
        raise ResourceError(
            f"the id {quote(id)} is longer than the limit of {limits.RESOURCE_ID_BYTES} bytes"
        )
    return id


def kind_of(value: object) -> str:
    return _KINDS.get(type(value)) or f"a {type(value).__name__}"


def quote(text: str) -> str:
    """A user's text, made short and harmless enough for a one-line message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


class _Unfit(Exception):
    """A value that breaks a limit. It gathers its path as it rises, so good input pays nothing."""

    def __init__(self, cause: str) -> None:
        self.cause = cause
        self.path: list[str] = []


def check_value(value: object) -> None:
    """Refuse what Python's parser accepts but other parsers, msgpack or UTF-8 cannot hold."""
    try:
        _check(value, limits.RESOURCE_DEPTH)
    except _Unfit as unfit:
        place = f"at {quote('.'.join(reversed(unfit.path)))}: " if unfit.path else ""
        raise ResourceError(place + unfit.cause) from None


def _check(value: object, levels: int) -> None:
    if isinstance(value, str):
        if not value.isascii() and (half := _SURROGATE.search(value)):
            raise _Unfit(f"\\u{ord(half[0]):x} is a lone surrogate, which is not a character")
    elif isinstance(value, int):
        if not _INTEGERS.start <= value < _INTEGERS.stop:
            raise _Unfit(TOO_WIDE)
    elif isinstance(value, float):
        if not math.isfinite(value):
            raise _Unfit("a number must be finite, not NaN or infinity")
    elif isinstance(value, (dict, list)):
        if not levels:
            raise _Unfit(TOO_DEEP)
        keyed = isinstance(value, dict)
        for key, child in value.items() if isinstance(value, dict) else enumerate(value):
            try:
                if keyed and not (isinstance(key, str) and key.isascii()):
                    _check_key(key)
                _check(child, levels - 1)
            except _Unfit as unfit:
                unfit.path.append(str(key))
                raise
    elif value is not None:
        raise _Unfit(f"JSON cannot hold {kind_of(value)}")


def _check_key(key: object) -> None:
    if not isinstance(key, str):
        raise _Unfit(f"a key must be a string, not {kind_of(key)}")
    _check(key, 0)


def dump_json(value: object) -> bytes:
    """Compact UTF-8, for a value that has passed `check_value`."""
    return to_json(value)


def load_json(data: bytes | bytearray) -> object:
    """Parse one JSON value that keeps a resource's limits. The caller bounds the size."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, errors="replace")
        raise _error_at(before, len(before), f"not valid {error.encoding.upper()}") from None
    try:
        value = json.loads(text.lstrip("\ufeff"))
        _check(value, limits.RESOURCE_DEPTH)
    except json.JSONDecodeError as error:
        raise _error_at(error.doc, error.pos, describe_syntax(error)) from None
    except (_Unfit, RecursionError, ValueError):
        raise _error_at(text, *_find_unfit(text)) from None
    return value


def describe_syntax(error: json.JSONDecodeError) -> str:
    cause = error.msg.removesuffix(" at").removesuffix(" starting")
    return f"not valid JSON: {cause[0].lower()}{cause[1:]}"


def _find_unfit(text: str) -> tuple[int, str]:
    """The offset and fault of the first token that breaks a limit: the parser keeps no places."""
    depth = 0
    for token in _TOKEN.finditer(text):
        if token[0] in "[{":
            depth += 1
            if depth > limits.RESOURCE_DEPTH:
                return token.start(), TOO_DEEP
        elif token[0] in "]}":
            depth -= 1
        else:
            try:
                _check(json.loads(token[0]), 0)
            except _Unfit as unfit:
                return token.start(), unfit.cause
            except ValueError:  # Python refuses to convert thousands of digits.
                return token.start(), TOO_WIDE
    return 0, TOO_DEEP


def _error_at(text: str, offset: int, cause: str) -> ResourceError:
    line = text.count("\n", 0, offset) + 1
    column = offset - text.rfind("\n", 0, offset)
    return ResourceError(f"line {line}, column {column}: {cause}")
