"""Messages that all indexes share: the charter, publishing and handover. Kinds 60 to 79."""

from typing import Annotated, Final, NamedTuple

from pydantic import Field

from protocol import limits
from protocol.charter import Charter, Key, Stamp
from protocol.contact import Contact, Uint64
from protocol.messages.base import Count, Message, Part

MAX_KEYS: Final = 2000
MAX_LABELS: Final = 500
Keys = Annotated[tuple[Key, ...], Field(max_length=MAX_KEYS, fail_fast=True)]
Label = Annotated[str, Field(max_length=limits.NAME_CHARS)]
Lost = Annotated[tuple[Contact, ...], Field(max_length=limits.UNREACHABLE_NAMED)]

CHARTER: Final = "charter"
"""The subject of a query whose question is a `Round`."""
MOVED: Final = "moved"
"""A refusal: this peer does not hold those keys under that term."""


class Round(Part):
    """One broadcast from the steward.

    With a charter, each peer merges it in. A peer that knows more gives its own charter as the
    hit `newer`, and one that has yet to publish under it gives the hit `pending`. Without a
    charter, the round with this nonce reached everyone and had no hit.
    """

    nonce: Uint64
    charter: Charter | None = None
    wait: bool = False
    """Give publishing a moment before answering `pending`."""
    lost: Lost = ()


class Petition(Message, kind=60):
    """To the steward. Answered with `Done` once every peer has this charter."""

    charter: Charter
    merged: bool = False
    """Two rings have merged, so a new epoch is needed."""
    urgent: bool = True
    """False if only the list of lost peers has changed. That is answered at once."""


class Brief(Message, kind=61):
    """From a newcomer to its predecessor. Answered with `Briefing`."""


class Briefing(Message, kind=62):
    current: Charter
    confirmed: Charter | None
    rounds: Annotated[tuple[tuple[Uint64, Charter], ...], Field(max_length=4)]
    lost: Lost


class Publish(Message, kind=63):
    """From an owner to a holder. Answered with `Published`."""

    term: Stamp
    serial: Count
    """Rises with each, so that a late removal cannot undo a newer addition."""
    add: Keys
    remove: Keys
    labels: Annotated[tuple[tuple[Uint64, Label], ...], Field(max_length=MAX_LABELS)]
    """The names of the keywords concerned, by hash."""


class Published(Message, kind=64):
    no_room: Keys = ()
    given_up: bool = False
    """The holder has marked itself as incomplete. Otherwise it is making room: try again."""


class Entry(NamedTuple):
    key: Key
    owners: tuple[Count, ...]
    """Positions in the parcel's `owners`."""
    common: bool


class Parcel(Message, kind=65):
    """A deed and its entries, which the sender no longer has. Answered with `Done`."""

    low: Key
    high: Key
    term: Stamp
    lossy: bool
    owners: Annotated[tuple[tuple[Contact, Count], ...], Field(fail_fast=True)]
    """Each with the last serial that it published."""
    entries: Annotated[tuple[Entry, ...], Field(fail_fast=True)]
