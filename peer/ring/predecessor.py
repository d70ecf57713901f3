"""A peer's predecessor, which it alone decides on (Zave's rectify)."""

import asyncio
from typing import TYPE_CHECKING, Final

from peer.net.endpoint import CallFailed
from peer.ring.detector import Health
from protocol.contact import Contact
from protocol.messages.link import OUTSIDE
from protocol.ring import between

if TYPE_CHECKING:
    from peer.ring.chord import Ring

_OVERDUE_HEARTBEATS: Final = 1.75


class Predecessor:
    __slots__ = ("_heard_at", "_on_trial", "_ring", "is_member", "suitor")

    def __init__(self, ring: "Ring") -> None:
        self._ring = ring
        self._heard_at = 0.0
        self._on_trial = False
        self.is_member = False
        self.suitor: Contact | None = None
        """A peer that would have the place, if it were free."""

    def notified(self, sender: Contact, *, member: bool) -> bool:
        """`sender` takes us for its successor. Returns whether it was a member elsewhere."""
        ring = self._ring
        old = ring.table.predecessor
        if old is not None and sender != old and not between(old.id, sender.id, ring.me.id):
            # It has passed over our predecessor, so it may know something that we do not.
            self.suitor = sender
            self.doubt()
            return False
        self._heard_at = ring.endpoint.loop.time()
        self.is_member = member
        loss = ring.absences.lost.get(sender.id)
        returned = member and sender != old and bool(old or (loss and loss.contact == sender))
        if sender != old:
            ring.table.predecessor = sender
            ring.absences.find(sender)
            ring.announce(to=old)
            if not ring.table.successors:
                ring.successor.hurry()
        if returned:
            ring.merged()
        return returned

    async def keep(self) -> None:
        """It calls on us at each heartbeat, so all that we do is notice when it stops."""
        overdue_s = _OVERDUE_HEARTBEATS * self._ring.tuning.heartbeat_s
        while True:
            wait_s = self._heard_at + overdue_s - self._ring.endpoint.loop.time()
            if wait_s <= 1e-3:
                self.doubt(overdue=True)
                wait_s = overdue_s
            await asyncio.sleep(wait_s)

    def doubt(self, *, overdue: bool = False) -> None:
        peer = self._ring.table.predecessor
        if peer is not None and not self._on_trial:
            self._on_trial = True
            self._ring.tasks.spawn(self._try(peer, overdue), "try predecessor")

    async def _try(self, peer: Contact, overdue: bool) -> None:
        ring, table = self._ring, self._ring.table
        try:
            health = await ring.detector.check(peer)
        finally:
            self._on_trial = False
        if peer != table.predecessor:
            return
        if health is Health.ALIVE:
            if overdue and ring.member:
                await self._remind(peer)
        elif peer == table.successor:
            ring.successor.hurry()
        elif peer in table.successors:
            # In a small ring it is in our list too, which must stay a copy of our successor's.
            ring.absences.lose(peer)
            table.predecessor = None
            ring.announce()
        else:
            ring.evict(peer, health)

    async def _remind(self, peer: Contact) -> None:
        """It is well, but has stopped calling. It may have given us up for dead."""
        try:
            await self._ring.merger.introduce_self_to(peer)
        except CallFailed as failure:
            if failure.reason == OUTSIDE and peer == self._ring.table.predecessor:
                self._ring.remove(peer)
