"""Messages that carry a query down the ring and its hits back. Kinds 40 to 59."""

from typing import Annotated, Final, NamedTuple

from pydantic import Field

from protocol import limits
from protocol.contact import Contact, Uint64
from protocol.coverage import Span
from protocol.messages.base import Count, Message, Part, Seconds
from protocol.messages.digest import Digest
from protocol.query import Scalar

MAX_SPANS: Final = 256
MAX_AVOIDED: Final = 64
MAX_MISSES: Final = 32
MAX_ONWARD: Final = 128


class Errand(Part):
    """What is asked. Relays pass on the fields that they know."""

    question: Annotated[bytes, Field(max_length=limits.QUESTION_BYTES)]
    subject: Annotated[str, Field(max_length=32)] = "resources"
    want: Annotated[Count, Field(ge=1)] | None = None
    lifetime_s: Annotated[Seconds, Field(le=limits.TIMEOUT_MS / 1000)]
    direct: tuple[Contact, Count] | None = None
    """The asker and its inbox, if hits are to go straight there. Otherwise they ride up."""
    ranked: bool = False
    """The question has an order, and only the best `want` of a subtree ride up."""


class Query(Message, kind=40):
    """Answer for the arc from `start` up to, but not including, `end`. Answered with `Ack`.

    A peer outside the arc only relays.
    """

    errand: Errand
    start: Uint64
    end: Uint64
    inbox: Count
    """Where the sender takes `Hits` for this query."""
    hops: Count
    avoid: Annotated[tuple[Uint64, ...], Field(max_length=MAX_AVOIDED)] = ()
    """Peers that have just failed to answer."""
    answered: Annotated[tuple[Uint64, ...], Field(max_length=2)] = ()
    """Peers whose hits the asker has. They only say who their neighbours are now."""
    onward: Annotated[tuple[Contact, ...], Field(max_length=MAX_ONWARD)] = ()
    """Peers to ask besides, each for itself alone."""


class Batch(NamedTuple):
    """Some of one owner's hits."""

    owner: Contact
    hits: Annotated[tuple[tuple[str, bytes], ...], Field(fail_fast=True)]
    """Each an id and a resource in JSON."""
    ranks: Annotated[tuple[Scalar, ...], Field(fail_fast=True)] = ()
    """In a ranked query, what each hit is ordered by."""

    @property
    def weight(self) -> int:
        """An upper bound on the bytes that this takes in a frame."""
        (_, _, address, name), hits, ranks = self
        weight = 32 + 4 * (len(address) + len(name)) + sum(map(hit_weight, hits))
        return weight + sum(map(rank_weight, ranks)) if ranks else weight


Batches = Annotated[tuple[Batch, ...], Field(fail_fast=True)]


def hit_weight(hit: tuple[str, bytes]) -> int:
    return 12 + 4 * len(hit[0]) + len(hit[1])


def rank_weight(rank: Scalar) -> int:
    return 9 + len(rank.encode()) if isinstance(rank, str) else 9


class Hits(Message, kind=41):
    """Answered with `Done` when there is room for more, or refused as `ENOUGH`."""

    inbox: Count
    batches: Batches
    hops: Count = 0


class Miss(NamedTuple):
    """A peer that was asked and gave no hits."""

    peer: Contact
    reason: Annotated[str, Field(max_length=64)]


class Ack(Message, kind=42):
    """A subtree has finished. Every hit of its `spans` has been taken, or is in `batches`."""

    spans: Annotated[tuple[Span, ...], Field(max_length=MAX_SPANS)]
    messages: Count
    """Sent in the subtree, this one included."""
    hops: Count
    batches: Batches = ()
    misses: Annotated[tuple[Miss, ...], Field(max_length=MAX_MISSES)] = ()
    lost: Annotated[tuple[Contact, ...], Field(max_length=limits.UNREACHABLE_NAMED)] = ()
    merged_ago_s: Seconds | None = None
    """How lately any peer of the subtree took part in merging two rings."""
    digest: Digest | None = None
    """Of the peers in `spans`, but for those that were `answered`."""
