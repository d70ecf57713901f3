"""The shapes of index definitions, and how they are put into the charter and read from it."""

import math
from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, RootModel, Tag, model_validator

from peer.api.errors import BadRequest
from peer.api.questions import Number
from peer.api.routing import Model
from protocol import limits
from protocol.axes import Axis, Scale
from protocol.charter import Definition
from protocol.keywords import path_of, spec_of
from protocol.query import Path, QueryError, format_path, parse_path
from protocol.ranges import axes_of, range_spec

State = Literal["building", "ready"]


def _parse(field: str, text: str) -> Path:
    try:
        return parse_path(text)
    except QueryError as error:
        raise BadRequest(f"field {field!r}: {error}") from None


class KeywordDefinition(Model):
    kind: Literal["keyword"]
    path: str = Field(examples=["processor.model"])
    """Strings, booleans and numbers that this path reaches can then be looked up."""

    def spec(self) -> str:
        return spec_of(_parse("path", self.path))


class Attribute(Model):
    path: str = Field(examples=["cores"])
    min: Number = Field(examples=[1])
    max: Number = Field(examples=[1024])
    """Numbers outside the bounds are still found, but cannot be told apart."""
    scale: Scale = "linear"

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.scale == "log" and self.min <= 0:
            raise ValueError(
                "on a log scale, 'min' must be above 0; smaller numbers are still found"
            )
        if (
            self.min >= self.max
            or not 0 < Axis(("",), self.min, self.max, self.scale).width < math.inf
        ):
            raise ValueError("'max' must be above 'min', by no more than a float can hold")
        return self


class RangeDefinition(Model):
    kind: Literal["range"]
    attributes: list[Attribute] = Field(min_length=1, max_length=limits.RANGE_ATTRIBUTES)

    def spec(self) -> str:
        axes: dict[Path, Axis] = {}
        for n, each in enumerate(self.attributes):
            path = _parse(field := f"attributes.{n}.path", each.path)
            if path in axes:
                raise BadRequest(f"field {field!r}: {format_path(path)} is listed twice")
            axes[path] = Axis(path, each.min, each.max, each.scale)
        return range_spec(list(axes.values()))


_Definition = Annotated[
    Annotated[KeywordDefinition, Tag("<keyword>")] | Annotated[RangeDefinition, Tag("<range>")],
    Discriminator(
        lambda value: f"<{value.get('kind')}>" if isinstance(value, dict) else None,
        custom_error_type="kind",
        custom_error_message="give an object whose field 'kind' is 'keyword' or 'range'",
    ),
]


class IndexDefinition(RootModel[_Definition]):
    pass


class KeywordIndex(KeywordDefinition):
    name: str
    state: State
    """Ready once every owner has published for it."""


class RangeIndex(RangeDefinition):
    name: str
    state: State
    """Ready once every owner has published for it."""


Index = Annotated[KeywordIndex | RangeIndex, Field(discriminator="kind")]


def index_of(definition: Definition, *, ready: bool) -> Index | None:
    name = definition.name
    state: State = "ready" if ready else "building"
    if (path := path_of(definition)) is not None:
        return KeywordIndex(name=name, kind="keyword", path=format_path(path), state=state)
    attributes = [
        Attribute(path=format_path(axis.path), min=axis.min, max=axis.max, scale=axis.scale)
        for axis in axes_of(definition)
    ]
    return (
        RangeIndex(name=name, kind="range", attributes=attributes, state=state)
        if attributes
        else None
    )
