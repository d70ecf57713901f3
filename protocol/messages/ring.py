"""Messages that build and mend a ring. Kinds 20 to 39."""

from typing import Annotated, Final

from pydantic import Field

from protocol import limits
from protocol.contact import Contact, Uint64
from protocol.messages.base import Count, Message, Seconds

MAX_LISTED: Final = 64
MAIN: Final = ""
"""The name of the ring that every peer is in."""

RingName = Annotated[str, Field(max_length=64)]
Contacts = Annotated[tuple[Contact, ...], Field(max_length=MAX_LISTED)]


class Identify(Message, kind=20):
    """Answered with `Standing`."""


class Standing(Message, kind=21):
    member: bool
    uptime_s: Seconds
    waits_for: Annotated[tuple[Uint64, ...], Field(max_length=MAX_LISTED)] = ()
    """From a peer that has yet to join: its seeds that have not joined either, and theirs."""


class Lookup(Message, kind=22):
    """Passed from peer to peer towards `key`. Answered with `Found`, along the same path."""

    ring: RingName
    key: Uint64
    count: Count = 1


class Found(Message, kind=23):
    predecessor: Contact
    successors: Annotated[Contacts, Field(min_length=1)]
    """The key's owner, then those after it: `count` at most."""
    hops: Count = 0


class Stabilise(Message, kind=24):
    """To the peer that we take for our successor: Chord's stabilise and notify in one.

    Answered with `Neighbours`.
    """

    ring: RingName
    member: bool
    seen: Count
    """The `edition` that we last had from this peer."""


class Neighbours(Message, kind=25):
    """If `edition` is the one that was `seen`, nothing else is filled in."""

    edition: Count
    newcomer: bool = False
    returned: bool = False
    """The caller is a member, and the ring here had closed without it."""
    predecessor: Contact | None = None
    successors: Contacts = ()
    left: Contacts = ()
    """Peers that said goodbye lately, so that nobody reports them as lost."""


class Nudge(Message, kind=26):
    """To a predecessor, with no reply: our neighbours have changed, so stabilise now."""

    ring: RingName


class Introduce(Message, kind=27):
    """Passed towards the peer that ought to precede `stray`. Answered with `Done`."""

    ring: RingName
    stray: Contact


class Vouch(Message, kind=28):
    """Asks a third peer to try a suspect. Answered with `Verdict`."""

    suspect: Contact
    within_s: Annotated[Seconds, Field(le=60)]


class Verdict(Message, kind=29):
    alive: bool
    gone: bool = False
    """The suspect's address refuses connections, or another process answers there."""


class Leave(Message, kind=30):
    """Answered with `Done`."""

    ring: RingName
    predecessor: Contact | None
    successors: Contacts
    lost: Annotated[
        tuple[tuple[Contact, Seconds], ...], Field(max_length=limits.UNREACHABLE_NAMED)
    ] = ()
    """Whom the leaver was still looking for, and for how long."""
    left: Contacts = ()


class WhoPrecedes(Message, kind=31):
    """Checks a finger. Answered with `Precedes`."""

    ring: RingName


class Precedes(Message, kind=32):
    predecessor: Contact | None
