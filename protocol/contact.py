"""How one peer refers to another."""

from typing import Annotated, NamedTuple

from pydantic import Field

from protocol import limits

Uint64 = Annotated[int, Field(ge=0, lt=1 << 64)]


class Contact(NamedTuple):
    """One life of one peer. After a restart the id is the same and the contact is another."""

    id: Uint64
    incarnation: Uint64
    address: Annotated[str, Field(max_length=limits.ADDRESS_CHARS)]
    name: Annotated[str, Field(max_length=limits.NAME_CHARS)]


def format_id(identifier: int) -> str:
    return f"{identifier:016x}"
