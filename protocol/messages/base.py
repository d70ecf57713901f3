"""The base of every message, and the table of wire numbers."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
"""Always a duration. No time of day crosses the wire, so clocks need not agree."""

KINDS: dict[int, type["Message"]] = {}


class Part(BaseModel):
    """A map on the wire. Fields that a newer peer has added are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed. It is `model_copy`, in a third of the time."""
        made, put = object.__new__(type(self)), object.__setattr__
        put(made, "__dict__", self.__dict__ | changes)
        put(made, "__pydantic_fields_set__", self.__pydantic_fields_set__.union(changes))
        put(made, "__pydantic_extra__", None)
        put(made, "__pydantic_private__", None)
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
