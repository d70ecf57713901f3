"""Messages of the DK overlay. Kinds 100 to 119."""

from typing import Annotated, Final, NamedTuple

from pydantic import Field

from protocol import limits
from protocol.contact import Contact, Uint64
from protocol.kautz import KEY_LETTERS, LONGEST_LABEL
from protocol.messages.base import Count, Message, Part

MAX_LABELS: Final = 2048
MAX_HINTS: Final = 256
MAX_DOUBTS: Final = 16
MAX_HOPS: Final = 2 * KEY_LETTERS

Label = Annotated[str, Field(pattern=f"^[0-8]{{1,{LONGEST_LABEL}}}$")]
Labels = Annotated[tuple[Label, ...], Field(max_length=MAX_LABELS, fail_fast=True)]


class Card(Part):
    """What a peer says of itself. Nobody else's word on it counts."""

    version: Count
    """Rises whenever the labels change."""
    labels: Labels
    arc_after: Uint64 | None = None
    """It is the registrar of the positions after this one, up to its own identifier."""


class Hint(NamedTuple):
    """A peer that is worth greeting, unless its card of this version is known."""

    peer: Contact
    version: Count


Hints = Annotated[tuple[Hint, ...], Field(max_length=MAX_HINTS, fail_fast=True)]


class Greet(Message, kind=100):
    """Answered with `Greeted`."""

    card: Card
    hints: Hints = ()
    seeking: bool = False
    """The sender lacks some neighbours, and wants hints of all that it should know."""
    doubts: Annotated[tuple[Contact, ...], Field(max_length=MAX_DOUBTS)] = ()
    """Peers that it has lately failed to reach."""


class Greeted(Message, kind=101):
    card: Card
    hints: Hints = ()


class Route(Message, kind=102):
    """Passed on by shifting in one letter a hop. Answered with `Routed`."""

    letters: Annotated[str, Field(pattern=f"^[0-8]{{1,{KEY_LETTERS + 1}}}$")]
    to_key: bool
    """The letters after the first are a key. Otherwise they name a zone."""
    hops: Count


class Stop(NamedTuple):
    name: Annotated[str, Field(max_length=limits.NAME_CHARS)]
    label: Annotated[str, Field(max_length=LONGEST_LABEL)]


class Routed(Message, kind=103):
    holder: Contact
    label: Label
    occupied: bool
    """Something is kept under the key."""
    route: Annotated[tuple[Stop, ...], Field(max_length=MAX_HOPS)] = ()


class Share(Message, kind=104):
    """From a peer with no label. Answered with `Shared`."""

    card: Card


class Shared(Message, kind=105):
    better: Contact | None = None
    """A neighbour to ask instead."""
    labels: Labels = ()
    hints: Hints = ()


class Give(Message, kind=106):
    """Labels that the sender no longer has. Answered with `Done`."""

    card: Card
    labels: Labels
    hints: Hints
