"""Keyword pairs: which a resource has, which can serve a query, and where each is kept.

A pair's key is the hash of its keyword, then the hash of its value. The first half is its place
on the super ring, and the second its place on the keyword's ring. Two pairs that collide only
cost a needless question to an owner.
"""

import json
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from hashlib import blake2b
from typing import Any, Final, Literal, NamedTuple

import msgpack
from pydantic import ValidationError

from protocol import limits
from protocol.charter import Definition
from protocol.intervals import Region
from protocol.messages.base import Part
from protocol.query import Expression, Path, Scalar, format_path, values_at
from protocol.ring import SPACE

KEYWORD_KEYS: Final[Region] = (0, SPACE * SPACE)


def _hash(data: bytes) -> int:
    return int.from_bytes(blake2b(data, digest_size=8).digest())


class Keyword(NamedTuple):
    id: int
    label: str


@lru_cache(maxsize=4096)
def keyword_of(path: Path) -> Keyword:
    """Not the hash of its label: how a path is spelt depends on Python's Unicode tables."""
    return Keyword(_hash(msgpack.packb(path)), format_path(path)[: limits.NAME_CHARS])


def keys_of_keyword(keyword_id: int) -> Region:
    return keyword_id * SPACE, (keyword_id + 1) * SPACE


def _value_hash(value: object, *, numbers: bool) -> int | None:
    """None for a value that is not indexed. Values that compare equal hash alike."""
    if type(value) is str:
        fits = len(value) <= limits.KEYWORD_VALUE_BYTES >= len(value.encode())
        return _hash(b"s" + value.encode()) if fits else None
    if type(value) is bool:
        return _hash(b"b%d" % value)
    if numbers and isinstance(value, int | float):
        return _hash(f"n{int(value) if value == int(value) else value!r}".encode())
    return None


class _Spec(Part):
    kind: Literal["keyword"]
    path: Path


def spec_of(path: Path) -> str:
    return json.dumps({"kind": "keyword", "path": path}, separators=(",", ":"), ensure_ascii=False)


def path_of(definition: Definition) -> Path | None:
    """None unless it defines a keyword index, in a way that we understand."""
    try:
        return _Spec.model_validate_json(definition.spec).path
    except ValidationError:
        return None


@lru_cache(maxsize=16)
def defined_paths(definitions: tuple[Definition, ...]) -> tuple[Path, ...]:
    return tuple(dict.fromkeys(filter(None, map(path_of, definitions))))


@lru_cache(maxsize=1024)
def _top_level_pair(name: str, value: str | bool) -> tuple[int, Keyword] | None:
    """The resources of one write share most of theirs."""
    keyword, hashed = keyword_of((name,)), _value_hash(value, numbers=False)
    return None if hashed is None else (keyword.id * SPACE + hashed, keyword)


def pairs_of(
    document: Mapping[str, Any], defined: Collection[Path]
) -> Iterator[tuple[int, Keyword]]:
    """Each key that a resource is found under, perhaps more than once, with its keyword."""
    for name, value in document.items():
        for each in values_at(document, (name,)) if type(value) is list else (value,):
            short = type(each) is str and len(each) <= limits.KEYWORD_VALUE_BYTES
            if (short or type(each) is bool) and (pair := _top_level_pair(name, each)):
                yield pair
    for path in defined:
        keyword = keyword_of(path)
        for each in values_at(document, path):
            if (hashed := _value_hash(each, numbers=True)) is not None:
                yield keyword.id * SPACE + hashed, keyword


class Pair(NamedTuple):
    key: int
    keyword: Keyword
    path: Path
    value: Scalar
    needs_definition: bool


def _pair(path: Path, value: Scalar, defined: Collection[Path]) -> Pair | None:
    top_level = len(path) == 1 and type(path[0]) is str
    automatic = _value_hash(value, numbers=False) if top_level else None
    hashed = _value_hash(value, numbers=True) if path in defined else automatic
    if hashed is None:
        return None
    keyword = keyword_of(path)
    return Pair(keyword.id * SPACE + hashed, keyword, path, value, automatic is None)


def pairs_for(test: Expression, defined: Collection[Path]) -> list[Pair] | None:
    """Pairs of which whatever passes this test has at least one, if there are such."""
    if test.kind == "compare" and test.op == "==":
        found = [_pair(test.path, test.value, defined)]
    elif test.kind == "in":
        found = [_pair(test.path, value, defined) for value in test.values]
    else:
        return None
    return None if None in found else list(filter(None, found))
