"""One peer's branches of a broadcast, and what their acknowledgements add up to."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from protocol import limits
from protocol.contact import Contact
from protocol.coverage import Coverage, Span
from protocol.messages.base import unchecked
from protocol.messages.search import MAX_AVOIDED, MAX_MISSES, Ack, Batch, Errand, Miss, Query
from protocol.ring import Branch, advance, distance


class Inbox(Protocol):
    def take(self, batches: Sequence[Batch], hops: int, resume: Callable[[bool], None]) -> None:
        """Accept hits. Call `resume(True)` once there is room for more, or else `resume(False)`."""


def alone(peer: Contact) -> Branch:
    return Branch(peer, peer.id, advance(peer.id, 1))


class Fanout:
    __slots__ = (
        "_depth",
        "_inbox",
        "_on_branch_done",
        "_ring",
        "coverage",
        "deadline",
        "errand",
        "hops",
        "lost",
        "merged_at",
        "messages",
        "misses",
        "open",
    )

    def __init__(
        self,
        ring: Ring,
        errand: Errand,
        inbox: int,
        depth: int,
        on_branch_done: Callable[[Ack | None], None],
    ) -> None:
        self._ring = ring
        self.errand = errand
        self._inbox = inbox
        self._depth = depth
        self._on_branch_done: Callable[[Ack | None], None] | None = on_branch_done
        self.deadline = ring.endpoint.loop.time() + errand.lifetime_s
        self.open: dict[Branch, None] = {}
        self.coverage = Coverage(ring.me.id)
        self.messages = 0
        self.hops = depth
        self.merged_at = -math.inf
        self.misses: dict[Contact, str] = {}
        self.lost: dict[int, Contact] = {}

    def cover(
        self, start: int, end: int, avoid: tuple[int, ...] = (), answered: tuple[int, ...] = ()
    ) -> None:
        """Send the query to every peer of an arc that we are not in."""
        ring = self._ring
        for suspect in ring.detector.suspects:
            if suspect.id not in avoid and len(avoid) < MAX_AVOIDED:
                avoid += (suspect.id,)
                if distance(start, suspect.id) < distance(start, end):
                    self._miss(suspect, "silent")
        for branch in ring.table.split(start, end, avoid):
            self.send(branch, avoid, answered)

    def send(
        self,
        branch: Branch,
        avoid: tuple[int, ...] = (),
        answered: tuple[int, ...] = (),
        onward: tuple[Contact, ...] = (),
    ) -> None:
        # Fields at their defaults stay off the wire.
        fields: dict[str, Any] = {"avoid": avoid, "answered": answered} if avoid or answered else {}
        if onward:
            fields["onward"] = onward
        query = unchecked(
            Query,
            errand=self.errand,
            start=branch.start,
            end=branch.end,
            inbox=self._inbox,
            hops=self._depth + 1,
            **fields,
        )
        self.open[branch] = None
        self.messages += 1
        finish = partial(self._finish, branch, query)
        self._ring.endpoint.request(branch.child, query, Ack, finish, self.errand.lifetime_s)

    def add_self(self, span: Span) -> None:
        """Count this peer in, now that its own hits have been taken."""
        ring = self._ring
        self.coverage.add(span)
        self._note(ring.merger.merged_ago_s(), ring.unreachable())

    def close(self) -> None:
        """Take no more notice of the branches."""
        self._on_branch_done = None

    def _finish(self, branch: Branch, query: Query, outcome: Ack | CallFailed) -> None:
        if self._on_branch_done is None:
            return
        self.open.pop(branch, None)
        if isinstance(outcome, CallFailed):
            self._go_around(branch, query, outcome)
            self._on_branch_done(None)
        else:
            self.absorb(outcome)

    def absorb(self, ack: Ack) -> None:
        if self._on_branch_done is None:
            return
        for span in ack.spans:
            self.coverage.add(span)
        for peer, reason in ack.misses:
            self._miss(peer, reason)
        self.messages += ack.messages
        self.hops = max(self.hops, ack.hops)
        self._note(ack.merged_ago_s, ack.lost)
        self._on_branch_done(ack)

    def _go_around(self, branch: Branch, query: Query, failure: CallFailed) -> None:
        """Hand the rest of a failed child's arc to the next peers that we can reach."""
        child, start, end = branch
        if self._ring.endpoint.loop.time() >= self.deadline:
            return
        if not failure.refused:
            self._ring.doubt(child)
        if child.id == start:
            self._miss(child, failure.reason)
            start = advance(start, 1)
        if start != end and len(query.avoid) < MAX_AVOIDED:
            self.cover(start, end, (*query.avoid, child.id), query.answered)

    def _miss(self, peer: Contact, reason: str) -> None:
        if len(self.misses) < MAX_MISSES:
            self.misses[peer] = reason

    def _note(self, merged_ago_s: float | None, lost: Sequence[Contact]) -> None:
        if merged_ago_s is not None:
            self.merged_at = max(self.merged_at, self._ring.endpoint.loop.time() - merged_ago_s)
        for contact in lost:
            if len(self.lost) < limits.UNREACHABLE_NAMED:
                self.lost[contact.id] = contact

    def missed(self) -> tuple[Miss, ...]:
        return tuple(Miss(peer, str(reason)) for peer, reason in self.misses.items())
