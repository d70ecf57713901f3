"""The base of every message, and the table of wire numbers."""

from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, ConfigDict, Field

Count = Annotated[int, Field(ge=0, lt=1 << 53)]
Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
"""Always a duration. No time of day crosses the wire, so clocks need not agree."""

KINDS: dict[int, type["Message"]] = {}


class Part(BaseModel):
    """A map on the wire. Fields that a newer peer has added are ignored."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)


class Message(Part):
    """Declared as `class Ping(Message, kind=3)`. A number is never changed or reused."""

    KIND: ClassVar[int]

    def __init_subclass__(cls, *, kind: int, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if kind in KINDS:
            raise TypeError(f"{cls.__name__} and {KINDS[kind].__name__} are both kind {kind}")
        cls.KIND = kind
        KINDS[kind] = cls
