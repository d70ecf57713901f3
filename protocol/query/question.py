"""What an asker wants of each owner, and the bytes in which that travels."""

from collections.abc import Sequence
from typing import Annotated, Final, Self

import msgpack
from pydantic import Field, ValidationError

from protocol import limits
from protocol.query.errors import QueryError, excerpt
from protocol.query.parser import parse
from protocol.query.paths import parse_path
from protocol.query.tree import MAX_HEIGHT, Expression, Node, Path

# msgpack allocates an array as soon as it has read the length. Text spends two bytes an item.
_MAX_ITEMS: Final = limits.EXPRESSION_BYTES // 2


class Order(Node):
    path: Path
    descending: bool = False


class Target(Node):
    """One axis of `nearest`."""

    path: Path
    to: float
    scale: Annotated[float, Field(gt=0)] = 1.0


class Question(Node):
    where: Expression | None = None
    """None matches everything."""
    select: (
        Annotated[tuple[Path, ...], Field(max_length=limits.SELECT_PATHS, fail_fast=True)] | None
    ) = None
    """None returns whole resources."""
    order_by: Order | None = None
    nearest: Annotated[tuple[Target, ...], Field(max_length=limits.NEAREST_PATHS)] = ()
    group_by: Path | None = None
    of: Annotated[tuple[Path, ...], Field(max_length=limits.SUMMARY_PATHS)] = ()
    """The paths that a digest is about."""

    @property
    def paths_read(self) -> int:
        """Of each match."""
        single = bool(self.order_by) + bool(self.group_by)
        return single + len(self.select or ()) + len(self.nearest) + len(self.of)

    @classmethod
    def from_text(cls, where: str | None = None, select: Sequence[str] | None = None) -> Self:
        return cls(
            where=parse(where) if where and not where.isspace() else None,
            select=None if select is None else _parse_select(select),
        )

    def encode(self) -> bytes:
        """msgpack, with each node a map of its fields. Equal text gives equal bytes."""
        given = {name: value for name, value in vars(self).items() if value or name == "select"}
        encoded: bytes = msgpack.packb(given, default=vars)
        if len(encoded) > limits.QUESTION_BYTES:
            raise _too_large()
        return encoded

    @classmethod
    def decode(cls, blob: bytes) -> Self:
        """Read what another peer sent, trusting none of it. Raises only `QueryError`."""
        if len(blob) > limits.QUESTION_BYTES:
            raise _too_large()
        try:
            fields = msgpack.unpackb(blob, max_array_len=_MAX_ITEMS)
        except (ValueError, OverflowError, msgpack.UnpackException):
            raise QueryError("the question is not valid msgpack") from None
        if len(blob) > MAX_HEIGHT:
            _check_height(fields)
        try:
            return cls.model_validate(fields)
        except ValidationError as error:
            raise QueryError(_explain(error)) from None


def _too_large() -> QueryError:
    limit = limits.QUESTION_BYTES // limits.KIB
    return QueryError(f"the question is larger than the limit of {limit} KiB")


def _parse_select(entries: Sequence[str]) -> tuple[Path, ...]:
    if len(entries) > limits.SELECT_PATHS:
        raise QueryError(f"select has more than the limit of {limits.SELECT_PATHS} paths")
    paths = []
    size = 0
    for index, entry in enumerate(entries):
        try:
            paths.append(parse_path(entry))
        except QueryError as error:
            raise QueryError(f"select[{index}] {excerpt(entry)}: {error}", error.column) from None
        size += len(entry.encode())
        if size > limits.SELECT_BYTES:
            limit = limits.SELECT_BYTES // limits.KIB
            raise QueryError(f"select is longer than the limit of {limit} KiB")
    return tuple(paths)


def _check_height(fields: object) -> None:
    """Without recursion, so that everything after this may recurse."""
    pending = [(fields, 0)]
    while pending:
        value, height = pending.pop()
        if isinstance(value, list):
            pending += [(item, height) for item in value if isinstance(item, list | dict)]
        elif isinstance(value, dict):
            if height > MAX_HEIGHT:
                limit = f"the limit of {limits.EXPRESSION_DEPTH} levels"
                raise QueryError(f"the question is nested deeper than {limit}")
            pending += [(item, height + 1) for item in value.values()]


def _explain(error: ValidationError) -> str:
    first = error.errors(include_url=False, include_input=False)[0]
    if first["type"] == "union_tag_invalid":
        kind = excerpt(first["ctx"]["tag"])
        return f"the question has a node of the unknown kind {kind}; this peer may be too old"
    place = ".".join(map(str, first["loc"][-4:])) or "its top"
    return f"the question is malformed at {place}: {first['msg']}"
