"""A peer's successor list: stabilising, adopting a closer successor, and evicting a dead one.

One task does all three, so they never race with each other.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from peer.net.endpoint import CallFailed
from peer.ring.detector import Health
from peer.tasks import Alarm, Backoff
from protocol.contact import Contact
from protocol.messages.link import LEAVING, OUTSIDE
from protocol.messages.ring import Neighbours, Stabilise

if TYPE_CHECKING:
    from peer.ring.chord import Ring


class Successor:
    __slots__ = ("_accepted_by", "_alarm", "_heard_at", "_hint", "_ring", "_seen", "unsure_until")

    def __init__(self, ring: "Ring") -> None:
        self._ring = ring
        self._alarm = Alarm()
        self._accepted_by: Contact | None = None
        self._seen: tuple[Sequence[Contact], int] = (), 0
        """The list as we last copied it, and the edition that it came from."""
        self._hint: Contact | None = None
        self._heard_at = -math.inf
        self.unsure_until = -math.inf

    @property
    def has_us(self) -> bool:
        """Whether our successor, when last asked, had us for its predecessor."""
        return self._accepted_by is not None and self._accepted_by == self._ring.table.successor

    @property
    def heard_from(self) -> bool:
        """False between losing one successor and the first answer of the next."""
        successor = self._ring.table.successor
        return successor is None or successor in self._seen[0][:1]

    @property
    def in_touch(self) -> bool:
        """Whether our successor had us so lately that it cannot have evicted us since."""
        ring = self._ring
        fresh = ring.endpoint.loop.time() - self._heard_at < ring.tuning.suspicion_s
        return fresh or not ring.table.successors

    def hurry(self) -> None:
        self._alarm.ring()

    async def keep(self) -> None:
        tuning = self._ring.tuning
        backoff = Backoff(tuning.retry_s, tuning.heartbeat_s)
        while True:
            await self._stabilise()
            await self._try_closer_peers()
            if self.has_us or not self._ring.table.successors:
                backoff.reset()
                await self._alarm.sleep(tuning.heartbeat_s)
            else:
                await self._alarm.sleep(backoff.next())

    async def _stabilise(self) -> None:
        ring, table = self._ring, self._ring.table
        if table.successor is None and (table.routes or not table.whole):
            await self._replace()
        if (successor := table.successor) is None:
            self._hint = table.predecessor
            return
        try:
            await self._ask(successor)
        except CallFailed as failure:
            if failure.reason == LEAVING:
                ring.see_off(successor)
            elif failure.reason == OUTSIDE:
                ring.remove(successor)
            elif successor == table.successor:
                self._accepted_by = None
                await self._replace()

    async def _try_closer_peers(self) -> None:
        ring, strays = self._ring, self._ring.merger.strays
        while self._hint is not None or strays:
            peer = self._hint or min(strays, key=lambda stray: ring.table.offset(stray.id))
            self._hint = None
            if not ring.table.is_closer(peer):
                if peer in strays and peer != ring.table.successor:
                    ring.merger.hand_on(peer)
            elif not ring.absences.has_left(peer):
                try:
                    await self._ask(peer)
                except CallFailed as failure:
                    if peer in strays and not failure.refused:
                        ring.absences.lose(peer)
            strays.pop(peer, None)

    async def _ask(self, peer: Contact) -> None:
        """Stabilise with our successor, or with a closer peer, which replaces it by answering."""
        ring, table = self._ring, self._ring.table
        copied, edition = self._seen
        seen = edition if self.has_us and copied is table.successors and peer == copied[0] else 0
        request = Stabilise(ring=ring.name, seen=seen, member=ring.member)
        sent_at = ring.endpoint.loop.time()
        reply = await ring.endpoint.call(peer, request, Neighbours)
        if reply.returned:
            ring.merged()
        if reply.edition == seen or reply.predecessor == ring.me:
            # A successor that was paused with us knows no more than we do.
            if self._heard_at > -math.inf and not self.in_touch and ring.on_lapse:
                ring.on_lapse()
            self._heard_at = sent_at
        displaced = table.successor
        if reply.edition == seen or ring.absences.has_left(peer):
            return
        if peer != displaced and not table.is_closer(peer):
            return
        for contact in reply.left:
            ring.absences.see_off(contact)
        self._accepted_by = peer if reply.predecessor == ring.me else None
        ring.absences.find(peer)
        if peer != displaced and ring.member:
            if displaced is not None and displaced not in reply.successors:
                ring.merger.hand_on(displaced)
            if not reply.newcomer:
                ring.merged()
        self.adopt([peer, *(reply.successors or [ring.me])])
        self._seen = table.successors, reply.edition
        if reply.predecessor is not None and not ring.is_own_id(reply.predecessor):
            self._hint = reply.predecessor
        ring.admit_self()

    def take_as_heard(self) -> None:
        """For a ring whose tables are installed, not stabilised."""
        self._seen, self._heard_at = (self._ring.table.successors, 0), math.inf

    def adopt(self, contacts: Sequence[Contact]) -> None:
        ring, table, absences = self._ring, self._ring.table, self._ring.absences
        before = table.successors
        table.set_successors(each for each in contacts if not absences.has_left(each))
        for contact in table.successors:
            loss = absences.lost.get(contact.id)
            if loss and loss.contact.incarnation < contact.incarnation:
                absences.find(contact)
        if table.successors != before:
            ring.announce()

    async def _replace(self) -> None:
        """Evict the dead from the head of the list."""
        ring, table = self._ring, self._ring.table
        known = table.everyone()
        verdicts = await ring.detector.dead_prefix(known)
        # Some may have said goodbye meanwhile.
        dead = [each for each in zip(known, verdicts, strict=False) if each[0] in table.everyone()]
        if len(dead) > 1:
            self._be_unsure(verdicts)
        for peer, health in dead:
            if table.everyone()[0] == peer:
                ring.evict(peer, health)
        if not table.successors:
            # Past the end of the list, the nearest finger will lead us back by its predecessors.
            # Others who did the same may have formed rings of their own.
            known = table.everyone()
            if not table.whole:
                self._be_unsure(verdicts)
            self.adopt(known[:1] or [ring.me])
            for peer in known[1:]:
                ring.merger.hand_on(peer)

    def _be_unsure(self, verdicts: Sequence[Health]) -> None:
        """A survivor among the dead needs about as long as we did to see what has happened."""
        timing, now = self._ring.endpoint.timing, self._ring.endpoint.loop.time()
        wait_s = timing.suspicion_s(now) if Health.SILENT in verdicts else timing.patience_s(now)
        self.unsure_until = max(self.unsure_until, now + wait_s)
