"""Proof that a query reached every peer of the ring.

Sending a query to an arc proves nothing, since fingers may be wrong and peers may fail. Instead
each peer that has answered says who its two neighbours are. Two peers are joined into one span
only if each names the other. A member between them would have been named by one of the two, so
a span holds every member from its first peer to its last, and a span that closes on itself is
the whole ring.
"""

from bisect import bisect_left
from typing import Annotated, NamedTuple

from pydantic import Field

from protocol.contact import Uint64
from protocol.ring import SPACE, distance


class Span(NamedTuple):
    """A run of neighbours that have all answered."""

    before: Uint64 | None
    """The predecessor that `first` named, or None if it could not vouch for one."""
    first: Uint64
    last: Uint64
    after: Uint64 | None
    """The successor that `last` named, likewise."""
    peers: Annotated[int, Field(ge=1)]

    def holds(self, identifier: int) -> bool:
        return distance(self.first, identifier) <= distance(self.first, self.last)


def _neighbours(left: Span, right: Span) -> bool:
    return left.after == right.first and right.before == left.last


def _join(left: Span, right: Span) -> Span | None:
    shared = left.last == right.first
    if shared or _neighbours(left, right):
        peers = left.peers + right.peers - shared
        return Span(left.before, left.first, right.last, right.after, peers)
    return None


class Coverage:
    """The spans heard of so far, in ring order from the peer that gathers them."""

    __slots__ = ("_origin", "spans")

    def __init__(self, origin: int) -> None:
        self._origin = origin
        self.spans: list[Span] = []

    def add(self, span: Span) -> None:
        """Take in a span. Where it ends on a peer that we have heard from, its word is newer."""
        origin, spans = self._origin, self.spans
        low, high = (span.first - origin) % SPACE, (span.last - origin) % SPACE
        if not spans and low <= high:
            spans.append(span)
            return
        start = stop = bisect_left(spans, low, key=lambda old: (old.first - origin) % SPACE)
        while stop < len(spans) and (spans[stop].last - origin) % SPACE <= high:
            stop += 1
        left = spans[start - 1] if start else None
        right = spans[stop] if stop < len(spans) else None
        # Spans that overlap without sharing an end may be from two different rings.
        if (
            high < low
            or (left and (left.last - origin) % SPACE > low)
            or (right and (right.first - origin) % SPACE < high)
        ):
            return
        if right and (joined := _join(span, right)):
            span, stop = joined, stop + 1
        if left and (joined := _join(left, span)):
            span, start = joined, start - 1
        spans[start:stop] = [span]

    def forget(self, identifier: int) -> None:
        """Drop the span that holds this peer, so that its stretch is asked again."""
        self.spans = [span for span in self.spans if not span.holds(identifier)]

    def holds(self, identifier: int) -> bool:
        origin, spans = self._origin, self.spans
        offset = distance(origin, identifier)
        index = bisect_left(spans, offset, key=lambda span: distance(origin, span.last))
        return index < len(spans) and spans[index].holds(identifier)

    @property
    def peers(self) -> int:
        return sum(span.peers for span in self.spans)

    def holes(self) -> list[tuple[int, int]]:
        """The pairs of peers between which nothing is proven. None means the whole ring is."""
        spans = self.spans
        if not spans:
            return [(self._origin, self._origin)]
        pairs = zip(spans, spans[1:] + spans[:1], strict=True)
        return [(left.last, right.first) for left, right in pairs if not _neighbours(left, right)]
