"""The base of every message, and the table of wire numbers."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, ClassVar, ParamSpec, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
"""Always a duration. No time of day crosses the wire, so clocks need not agree."""

Fields = ParamSpec("Fields")
M = TypeVar("M", bound=BaseModel)

KINDS: dict[int, type["Message"]] = {}


class Part(BaseModel):
    """A map on the wire. Fields that a newer peer has added are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed. It is `model_copy`, with less to do."""
        given = self.__pydantic_fields_set__.union(changes)
        made: Self = _make(type(self), self.__dict__ | changes, given)
        return made


class Message(Part):
    """Declared as `class Ping(Message, kind=3)`. A number is never changed or reused."""

    KIND: ClassVar[int]

    def __init_subclass__(cls, *, kind: int, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind in KINDS:
            raise TypeError(f"{cls.__name__} and {KINDS[kind].__name__} are both kind {kind}")
        cls.KIND = kind
        KINDS[kind] = cls


def build_validators(model: type[Part] = Part) -> None:
    """Left until first use, those for healing would be built by every peer at the worst moment."""
    model.model_rebuild()
    for each in model.__subclasses__():
        build_validators(each)


def unchecked(model: Callable[Fields, M], /, *_: Fields.args, **fields: Fields.kwargs) -> M:
    """A message whose parts were checked on their way in. Its receiver checks it again.

    This is `model_construct`, which takes longer than validating a small message.
    """
    made: M = _make(model, _blank(model) | fields, set(fields))
    return made


@cache
def _blank(model: Any) -> dict[str, Any]:
    return {name: field.default for name, field in model.model_fields.items()}


def _make(model: Any, fields: dict[str, Any], given: set[str]) -> Any:
    made, put = object.__new__(model), object.__setattr__
    put(made, "__dict__", fields)
    put(made, "__pydantic_fields_set__", given)
    put(made, "__pydantic_extra__", None)
    put(made, "__pydantic_private__", None)
    return made
