"""Keeping a peer's two neighbours right: Chord, with Zave's corrections.

A peer stabilises with its successor, copies that peer's whole list, and adopts a closer
successor only once that one has answered. The successor alone decides who its predecessor is.

Answers are proven complete by neighbours naming each other (`protocol.coverage`), so three more
rules make sure that two peers never do so across a live member:

- A newcomer is a member only once both neighbours have taken it in.
- When two rings merge, a successor that we give up for a closer one is handed on towards its new
  place. Until it gets there, whoever holds it vouches for no successor.
- After closing the ring over several peers at once, we may not know of a survivor among them.
  We vouch for no successor until it has had time to find us.
"""

import asyncio
import contextlib
import enum
import math
import random
from collections.abc import Callable, Sequence
from typing import Final

import structlog

from peer.net.endpoint import DONE, CallFailed, Endpoint
from peer.ring.absences import Absences
from peer.ring.detector import Detector, Health
from peer.ring.routing import Router
from peer.ring.table import Table
from peer.tasks import Alarm, Tasks
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.coverage import Span
from protocol.messages.link import LEAVING, OUTSIDE, Done
from protocol.messages.ring import (
    MAX_LISTED,
    Introduce,
    Leave,
    Lookup,
    Neighbours,
    Nudge,
    Stabilise,
)
from protocol.ring import between

log = structlog.get_logger()

_NUDGE: Final = Nudge()


class Phase(enum.Enum):
    """A peer only ever moves down this list."""

    NEWCOMER = enum.auto()
    MEMBER = enum.auto()
    LEAVING = enum.auto()


class Ring:
    def __init__(self, endpoint: Endpoint, rng: random.Random, tuning: Tuning) -> None:
        self.me = endpoint.me
        self.endpoint = endpoint
        self.tuning = tuning
        self.tasks = Tasks()
        self.phase = Phase.NEWCOMER
        self.table = Table(self.me, tuning.arity, tuning.successors)
        self.absences = Absences(endpoint.loop.time, tuning)
        self.detector = Detector(endpoint, self.table.everyone, rng, tuning, self.tasks)
        self.router = Router(endpoint, self.table, self.doubt, self.tasks)
        self.watchers: list[Callable[[], None]] = []
        """Called when the phase or the table changes."""
        self.on_twin: Callable[[Contact], None] | None = None
        """Called with any other contact that has our id."""

        self._now = endpoint.loop.time
        self._alarm = Alarm()
        self._edition = 1
        self._seen: tuple[Contact, int] | None = None
        self._accepted = False
        """Whether our successor, when last asked, had us for its predecessor."""
        self._hint: Contact | None = None
        self._strays: dict[Contact, None] = {}
        self._handing_on = 0
        self._merged_at = self._unsure_until = -math.inf
        self._predecessor_heard_at = 0.0
        self._predecessor_is_member = False
        self._trying_predecessor = False
        self._suitor: Contact | None = None

        endpoint.handle(Stabilise, self._on_stabilise)
        endpoint.handle(Nudge, self._on_nudge)
        endpoint.handle(Lookup, self._on_lookup)
        endpoint.handle(Introduce, self._on_introduce)
        endpoint.handle(Leave, self._on_leave)

    def start(self) -> None:
        self.endpoint.link_watchers.append(self.doubt)
        self.tasks.spawn(self._keep_successor(), "keep successor")
        self.tasks.spawn(self._keep_predecessor(), "keep predecessor")

    # What a search may rely on

    @property
    def member(self) -> bool:
        return self.phase is Phase.MEMBER

    def span(self) -> Span:
        """This peer, and the neighbours that it vouches for."""
        me, table = self.me.id, self.table
        after: int | None = table.successors[0].id if table.successors else me
        before = table.predecessor.id if table.predecessor else None if table.successors else me
        if self._strays or self._handing_on or self._now() < self._unsure_until:
            after = None
        return Span(before, me, me, after, 1)

    def merged_ago_s(self) -> float | None:
        """A merge can slip members into a span that was proven before it."""
        if self._strays or self._handing_on:
            return 0.0
        return None if self._merged_at == -math.inf else self._now() - self._merged_at

    # Coming and going

    def found(self) -> None:
        """Be a ring, perhaps of one."""
        if self.phase is Phase.NEWCOMER:
            self._enter(Phase.MEMBER)

    def join(self, successors: Sequence[Contact]) -> None:
        """Start stabilising with the peers that a lookup of our own id found."""
        if self.phase is Phase.NEWCOMER:
            self._set_successors([each for each in successors if each.id != self.me.id])
            self._alarm.ring()

    async def leave(self) -> None:
        table, now = self.table, self._now()
        self._enter(Phase.LEAVING)
        await self.tasks.close()
        lost = tuple((loss.contact, now - loss.since) for loss in self.absences.lost.values())
        farewell = Leave(predecessor=table.predecessor, successors=table.successors, lost=lost)
        # Not only the two neighbours, since they may be leaving too.
        calls = [self.endpoint.call(peer, farewell, Done) for peer in table.everyone()]
        await asyncio.gather(*calls, return_exceptions=True)

    def _on_leave(self, sender: Contact, call: int, farewell: Leave) -> None:
        self.endpoint.reply(sender, call)
        if sender == self.table.predecessor and farewell.predecessor not in (None, self.me):
            self._suitor = farewell.predecessor
        if sender in (self.table.successor, self.table.predecessor):
            for contact, ago_s in farewell.lost:
                if contact.id != self.me.id:
                    self.absences.lose(contact, ago_s)
        if sender == self.table.successor and farewell.successors:
            self._set_successors([sender, *farewell.successors])
        self._see_off(sender)

    def _see_off(self, peer: Contact) -> None:
        if peer in (self.table.successor, self.table.predecessor):
            log.info("neighbour left", peer=peer.name)
        self.absences.see_off(peer)
        self._remove(peer)

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        self._alarm.ring()
        self._changed()

    def _admit_self(self) -> None:
        taken_in = self._accepted and self.table.predecessor and self._predecessor_is_member
        if taken_in and self.phase is Phase.NEWCOMER:
            self._enter(Phase.MEMBER)

    # The successor

    async def _keep_successor(self) -> None:
        pause_s = self.tuning.retry_s
        while True:
            await self._stabilise()
            if self._accepted or not self.table.successors:
                pause_s = self.tuning.retry_s
                await self._alarm.sleep(self.tuning.heartbeat_s)
            else:
                await self._alarm.sleep(pause_s)
                pause_s = min(2 * pause_s, self.tuning.heartbeat_s)

    async def _stabilise(self) -> None:
        table = self.table
        if table.successor is None and (table.routes or not table.whole):
            await self._replace_successor()
        if (successor := table.successor) is not None:
            try:
                await self._ask(successor)
            except CallFailed as failure:
                if failure.reason == LEAVING:
                    self._see_off(successor)
                elif failure.reason == OUTSIDE:
                    self._remove(successor)
                elif successor == table.successor:
                    self._accepted = False
                    await self._replace_successor()
        elif table.predecessor is not None:
            self._hint = table.predecessor
        while self._hint is not None:
            hint, self._hint = self._hint, None
            await self._consider(hint)
        while self._strays:
            stray = min(self._strays, key=lambda stray: table.offset(stray.id))
            if not await self._consider(stray):
                self._hand_on(stray)
            del self._strays[stray]

    async def _consider(self, candidate: Contact) -> bool:
        """Adopt `candidate` if it is closer and answers. False if it is not closer."""
        if not self._is_closer(candidate):
            return candidate == self.table.successor
        if not self.absences.has_left(candidate):
            try:
                await self._ask(candidate)
            except CallFailed as failure:
                if candidate in self._strays and not failure.refused:
                    self.absences.lose(candidate)
        return True

    def _is_closer(self, peer: Contact) -> bool:
        return between(self.me.id, peer.id, (self.table.successor or self.me).id)

    async def _ask(self, peer: Contact) -> None:
        """Stabilise with our successor, or with a peer that is to replace it."""
        seen = self._seen[1] if self._seen and self._seen[0] == peer else 0
        request = Stabilise(seen=seen) if self.member else Stabilise(seen=seen, member=False)
        reply = await self.endpoint.call(peer, request, Neighbours)
        displaced = self.table.successor
        if peer != displaced and (self.absences.has_left(peer) or not self._is_closer(peer)):
            return
        if reply.edition == seen:
            return
        for contact in reply.left:
            self.absences.see_off(contact)
        self._set_successors([peer, *reply.successors, *([] if reply.successors else [self.me])])
        self._seen = peer, reply.edition
        self._accepted = reply.predecessor == self.me
        self.absences.find(peer)
        if peer != displaced and self.member:
            if not reply.newcomer:
                self._merged_at = self._now()
                self.absences.hurry()
            if displaced is not None and displaced not in reply.successors:
                self._hand_on(displaced)
        if reply.predecessor is not None and not self._accepted:
            self._seen = None
            self._hint = reply.predecessor
            self._check_twin(reply.predecessor)
        self._admit_self()

    async def _replace_successor(self) -> None:
        """Evict the dead from the head of the list. All are tried at once: they may all be."""
        table = self.table
        evicted: list[Health] = []
        trials = {peer: self.detector.check(peer) for peer in table.everyone()}
        while (peer := next(iter(table.routes), table.predecessor)) is not None:
            health = await (trials.get(peer) or self.detector.check(peer))
            if peer != next(iter(table.routes), table.predecessor):
                continue
            if health is Health.ALIVE:
                break
            if not self.absences.has_left(peer):
                evicted.append(health)
                if len(evicted) > 1 or (len(table.successors) <= 1 and not table.whole):
                    self._be_unsure(slowly=Health.SILENT in evicted)
            self._evict(peer, health)
        if not table.successors:
            # Past the end of the list, the nearest finger will lead us back by its predecessors.
            # Others who did the same may have formed rings of their own.
            known = table.everyone()
            if not table.whole:
                self._be_unsure(slowly=Health.SILENT in evicted)
            self._set_successors(known[:1] or [self.me])
            for peer in known[1:]:
                self._hand_on(peer)
        if evicted:
            self._alarm.ring()

    def _be_unsure(self, *, slowly: bool) -> None:
        now, timing = self._now(), self.endpoint.timing
        wait_s = timing.suspicion_s(now) if slowly else timing.patience_s(now)
        self._unsure_until = max(self._unsure_until, now + wait_s)

    def _set_successors(self, contacts: Sequence[Contact]) -> None:
        table = self.table
        before = table.successors
        self._seen = None
        table.set_successors(each for each in contacts if not self.absences.has_left(each))
        for contact in table.successors:
            loss = self.absences.lost.get(contact.id)
            if loss and loss.contact.incarnation < contact.incarnation:
                self.absences.find(contact)
        if table.successors != before:
            self._accepted = self._accepted and table.successors[:1] == before[:1]
            self._announce()

    def _on_nudge(self, sender: Contact, call: int, nudge: Nudge) -> None:
        self._alarm.ring()

    # The predecessor

    def _on_stabilise(self, sender: Contact, call: int, request: Stabilise) -> None:
        table = self.table
        newcomer = self.phase is Phase.NEWCOMER
        if self.phase is Phase.LEAVING or (newcomer and not table.successors):
            self.endpoint.refuse(sender, call, OUTSIDE if newcomer else LEAVING)
            return
        self._rectify(sender, request.member)
        if request.seen == self._edition and sender == table.predecessor:
            reply = Neighbours(edition=self._edition)
        else:
            self._edition += request.seen == self._edition
            reply = Neighbours(
                edition=self._edition,
                newcomer=newcomer,
                predecessor=table.predecessor,
                successors=table.successors,
                left=self.absences.left(),
            )
        self.endpoint.reply(sender, call, reply)

    def _rectify(self, sender: Contact, member: bool) -> None:
        table, old = self.table, self.table.predecessor
        if self._check_twin(sender) or self.absences.has_left(sender):
            return
        if old is not None and sender != old and not between(old.id, sender.id, self.me.id):
            # It has passed over our predecessor, so it may know something that we do not.
            self._suitor = sender
            self._try_predecessor()
            return
        self._predecessor_heard_at = self._now()
        self._predecessor_is_member = member
        if sender != old:
            table.predecessor = sender
            self.absences.find(sender)
            self._edition += 1
            self._changed()
            if old is not None:
                self.endpoint.tell(old, _NUDGE)
            if not table.successors:
                self._alarm.ring()
        self._admit_self()

    async def _keep_predecessor(self) -> None:
        """It calls on us at each heartbeat, so all that we do is notice when it stops."""
        overdue_s = 1.75 * self.tuning.heartbeat_s
        while True:
            wait_s = self._predecessor_heard_at + overdue_s - self._now()
            if wait_s <= 1e-3:
                self._try_predecessor(overdue=True)
                wait_s = overdue_s
            await asyncio.sleep(wait_s)

    def _try_predecessor(self, *, overdue: bool = False) -> None:
        async def trial(peer: Contact) -> None:
            try:
                health = await self.detector.check(peer)
            finally:
                self._trying_predecessor = False
            if peer != self.table.predecessor:
                return
            if health is not Health.ALIVE:
                if peer != self.table.successor and peer in self.table.successors:
                    self._drop_predecessor(peer)
                elif peer == self.table.successor:
                    self._alarm.ring()
                else:
                    self._evict(peer, health)
            elif overdue and self.member:
                with contextlib.suppress(CallFailed):
                    await self.endpoint.long_call(
                        peer, Introduce(stray=self.me), Done, self.tuning.suspicion_s
                    )

        if self.table.predecessor is not None and not self._trying_predecessor:
            self._trying_predecessor = True
            self.tasks.spawn(trial(self.table.predecessor), "try predecessor")

    def _drop_predecessor(self, peer: Contact) -> None:
        self.absences.lose(peer)
        self.table.predecessor = None
        self._announce()

    # Merging

    async def introduce(self, stray: Contact) -> Done:
        """See that a member of some ring has its place in ours. Raises CallFailed."""
        successor = self.table.successor
        if stray.id == self.me.id:
            self._check_twin(stray)
        elif successor is not None and stray.id == successor.id:
            if stray != successor:
                self.endpoint.tell(successor, Introduce(stray=stray))
        elif not await self.router.forward(stray.id, Introduce(stray=stray), Done):
            if not self._is_closer(stray) or len(self._strays) >= MAX_LISTED:
                if stray != self.table.successor:
                    raise CallFailed(OUTSIDE)
            elif not self.absences.has_left(stray):
                self._strays[stray] = None
                self._alarm.ring()
        return DONE

    def _hand_on(self, stray: Contact) -> None:
        async def hand_on() -> None:
            try:
                await self.introduce(stray)
            except CallFailed:
                self.absences.lose(stray)
            finally:
                self._handing_on -= 1
                self._merged_at = self._now()

        self._handing_on += 1
        self.tasks.spawn(hand_on(), "hand on")

    def _on_introduce(self, sender: Contact, call: int, request: Introduce) -> None:
        if self.serves(sender, call):
            self.router.serve(sender, call, lambda: self.introduce(request.stray))

    def _on_lookup(self, sender: Contact, call: int, request: Lookup) -> None:
        if self.serves(sender, call):
            self.router.serve(sender, call, lambda: self.router.lookup(request.key, request.count))

    def serves(self, sender: Contact, call: int) -> bool:
        """Whether we have a place in the ring. If not, the call has been refused."""
        if self.member or (self.phase is Phase.NEWCOMER and self.table.successors):
            return True
        self.endpoint.refuse(sender, call, LEAVING if self.phase is Phase.LEAVING else OUTSIDE)
        return False

    def _check_twin(self, contact: Contact) -> bool:
        if contact.id == self.me.id and contact != self.me and self.on_twin:
            self.on_twin(contact)
        return contact.id == self.me.id

    # Changes

    def doubt(self, peer: Contact) -> None:
        """Something went wrong with `peer`. Neighbours get a trial; a finger is just replaced."""
        table = self.table
        if peer == table.predecessor:
            self._try_predecessor()
        if peer == table.successor:
            self._alarm.ring()
        elif peer in table.routes and peer not in table.successors:
            table.remove_finger(peer)
            self._changed()

    def _evict(self, peer: Contact, health: Health) -> None:
        log.warning("evicted a peer", peer=peer.name, address=peer.address, why=health.name.lower())
        self.endpoint.transport.counters.evictions += 1
        self.endpoint.transport.drop(peer)
        self.absences.lose(peer)
        self._remove(peer)

    def _remove(self, peer: Contact) -> None:
        if peer == self.table.successor:
            self._accepted = False
            self._alarm.ring()
        self.table.remove(peer)
        self._seen = None
        self._announce()

    def _announce(self) -> None:
        """What we would tell our predecessor has changed, so have it ask."""
        self._edition += 1
        self._changed()
        if self.table.predecessor is not None:
            self.endpoint.tell(self.table.predecessor, _NUDGE)
        elif self._suitor is not None:
            self.endpoint.tell(self._suitor, _NUDGE)
            self._suitor = None

    def _changed(self) -> None:
        self.endpoint.transport.counters.ring_changes += 1
        for watcher in self.watchers:
            watcher()
