"""Messages of the super ring and the keyword rings. Kinds 80 to 99."""

from typing import Annotated, Final, NamedTuple

from pydantic import Field

from protocol import limits
from protocol.charter import Key, Stamp
from protocol.contact import Contact, Uint64
from protocol.messages.base import Count, Message
from protocol.messages.index import Label
from protocol.messages.ring import RingName
from protocol.messages.search import Ack, Errand

MAX_HOPS: Final = 64
DOORS: Final = 4


class Listing(NamedTuple):
    """A keyword that has a ring of its own, and the way in."""

    keyword: Uint64
    ring: RingName
    doors: Annotated[tuple[Contact, ...], Field(min_length=1, max_length=8)]


class Seek(Message, kind=80):
    """Passed along the super ring, and then the keyword's. Answered with `Located`."""

    ring: RingName
    """The one that the receiver should route on. Empty asks it only about what it holds."""
    key: Key
    label: Label
    read: bool = False
    """List the owners."""
    placement: bool = False
    """Go on to the peer that ought to hold the key, past any that happens to."""
    super_node: bool = False
    """Stop at the keyword's super node, even if the keyword has a ring."""
    hops: Annotated[Count, Field(le=MAX_HOPS)] = 0
    errand: Errand | None = None
    """If the key has one owner, the holder may put this to it, and bring back its `Ack`."""


class Located(Message, kind=81):
    holder: Contact
    low: Key
    high: Key
    """The region around the key that this answer holds for."""
    term: Stamp | None = None
    """None if the holder is cold."""
    lossy: bool = False
    common: bool = False
    """The key has more owners than a holder lists."""
    owners: Annotated[tuple[Contact, ...], Field(max_length=limits.OWNERS_OF_A_KEY)] = ()
    route: Annotated[tuple[tuple[Label, bool], ...], Field(max_length=MAX_HOPS + 1)] = ()
    """The name of each peer that the request was sent to, and whether as a super node."""
    listing: Listing | None = None
    ack: Ack | None = None
    """The one owner's answer to the errand."""


class Spare(Message, kind=82):
    """One step of the search for spare capacity. Answered with `Room`."""

    need: Count
    toward: Uint64


class Room(Message, kind=83):
    spare: bool
    closer: Contact | None
    """The next hop on the main ring towards that identifier, or None if `successor` owns it."""
    successor: Contact | None


class Enlist(Message, kind=84):
    """Take a seat in a ring. Answered with `Done` once the receiver is a member."""

    ring: RingName
    keyword: Uint64 | None
    """None for the super ring."""
    label: Label
    through: Contact | None
    """None founds the ring."""
    threshold: Count = 0
    """The entries at which the keyword's super node gives it a ring. Peers' own may differ."""


class Report(Message, kind=85):
    """From a member of a keyword ring to the keyword's super node. Answered with `Listed`."""

    listing: Listing
    dissolve: bool = False


class Listed(Message, kind=86):
    listing: Listing | None
    """As it was before this report. None if the ring is not wanted."""


class Relist(Message, kind=87):
    """Listings that now belong with the receiver. Answered with `Done`."""

    listings: Annotated[tuple[Listing, ...], Field(max_length=64)]
