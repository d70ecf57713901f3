"""Making two rings one.

A *stray* is a member of some ring of our cluster that may not be in ours. It is introduced from
peer to peer until it reaches the one that ought to precede it, which adopts it. The successor
that it displaces is then a stray in turn, and so the two rings close like a zip.
"""

import math
from typing import TYPE_CHECKING

from peer.net.endpoint import DONE, CallFailed
from peer.ring.routing import ROUTE_S
from protocol.contact import Contact
from protocol.messages.link import NO_ROUTE, Done
from protocol.messages.ring import MAX_LISTED, Introduce

if TYPE_CHECKING:
    from peer.ring.chord import Ring


class Merger:
    __slots__ = ("_handing_on", "_ring", "merged_at", "strays")

    def __init__(self, ring: "Ring") -> None:
        self._ring = ring
        self._handing_on = 0
        self.merged_at = -math.inf
        self.strays: dict[Contact, None] = {}
        """Those that belong between us and our successor, and wait to be tried."""

    @property
    def busy(self) -> bool:
        """While we hold a stray, it is a member that our neighbours do not account for."""
        return bool(self.strays or self._handing_on)

    def merged_ago_s(self) -> float | None:
        """A merge can slip members into a span that was proven before it."""
        if self.busy:
            return 0.0
        now = self._ring.endpoint.loop.time()
        return None if self.merged_at == -math.inf else now - self.merged_at

    def note_merge(self) -> None:
        self.merged_at = self._ring.endpoint.loop.time()

    async def introduce(self, stray: Contact) -> Done:
        """See that a stray has its place in our ring. Raises CallFailed."""
        ring = self._ring
        request, successor = Introduce(ring=ring.name, stray=stray), ring.table.successor
        if ring.is_own_id(stray):
            return DONE
        if successor is not None and stray.id == successor.id:
            if stray != successor:
                ring.endpoint.tell(successor, request)
        elif not await ring.router.forward(stray.id, request, Done):
            self._keep(stray)
        return DONE

    def _keep(self, stray: Contact) -> None:
        ring = self._ring
        if stray == ring.table.successor or ring.absences.has_left(stray):
            return
        if not ring.table.is_closer(stray) or len(self.strays) >= MAX_LISTED:
            raise CallFailed(NO_ROUTE)
        self.strays[stray] = None
        ring.successor.hurry()

    async def introduce_self_to(self, peer: Contact) -> None:
        """Raises CallFailed."""
        request = Introduce(ring=self._ring.name, stray=self._ring.me)
        await self._ring.endpoint.long_call(peer, request, Done, ROUTE_S)

    def hand_on(self, stray: Contact) -> None:
        """Introduce a peer that we knew to be a member. If that fails, it counts as lost."""

        async def hand_on() -> None:
            try:
                await self.introduce(stray)
            except CallFailed:
                self._ring.absences.lose(stray)
            finally:
                self._handing_on -= 1
                self.note_merge()

        self._handing_on += 1
        self._ring.tasks.spawn(hand_on(), "hand on")
