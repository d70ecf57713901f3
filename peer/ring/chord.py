"""One peer's place in one ring: Chord, with Zave's corrections.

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
import enum
import random
from collections.abc import Callable, Sequence

import structlog

from peer.net.endpoint import Endpoint
from peer.ring.absences import Absences
from peer.ring.detector import Detector, Health
from peer.ring.fingers import keep_fingers
from peer.ring.merger import Merger
from peer.ring.predecessor import Predecessor
from peer.ring.routing import ROUTE_S, Router
from peer.ring.successor import Successor
from peer.ring.table import Table
from peer.tasks import Tasks
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.coverage import Span
from protocol.messages.link import LEAVING, OUTSIDE, Done
from protocol.messages.ring import (
    MAIN,
    Found,
    Introduce,
    Leave,
    Lookup,
    Neighbours,
    Nudge,
    Precedes,
    Stabilise,
    WhoPrecedes,
)
from protocol.ring import between

log = structlog.get_logger()


class Phase(enum.Enum):
    """A peer only ever moves down this list."""

    NEWCOMER = enum.auto()
    MEMBER = enum.auto()
    LEAVING = enum.auto()


class Ring:
    def __init__(self, name: str, endpoint: Endpoint, detector: Detector, tuning: Tuning) -> None:
        self.name = name
        self.me = endpoint.me
        self.endpoint = endpoint
        self.detector = detector
        self.tuning = tuning
        self.tasks = Tasks()
        self.phase = Phase.NEWCOMER
        self.table = Table(self.me, tuning.arity, tuning.successors)
        self.absences = Absences(endpoint.loop.time, tuning)
        self.router = Router(name, endpoint, self.table, self.doubt, self.tasks)
        self.successor = Successor(self)
        self.predecessor = Predecessor(self)
        self.merger = Merger(self)
        self.watchers: list[Callable[[], None]] = []
        """Called when the phase or the table changes."""
        self.on_merge: Callable[[], None] | None = None
        """Called when we take a neighbour that was a member of some ring already."""
        self.on_lapse: Callable[[], None] | None = None
        """Called when we are in touch again, after long enough to have been evicted."""
        self.on_twin: Callable[[Contact], None] | None = None
        """Called with any other contact that has our id."""
        self.founded = False
        self.joined = asyncio.Event()
        self._edition = 1

    def start(self, rng: random.Random) -> None:
        self.tasks.spawn(self.successor.keep(), "keep successor")
        self.tasks.spawn(self.predecessor.keep(), "keep predecessor")
        self.tasks.spawn(keep_fingers(self, rng), "keep fingers")

    @property
    def member(self) -> bool:
        return self.phase is Phase.MEMBER

    def owns(self, key: int) -> bool:
        """Whether `key` lies in our arc, as far as we know."""
        before = self.table.predecessor
        if before is None:
            return self.member and not self.table.successors
        return self.member and (key == self.me.id or between(before.id, key, self.me.id))

    def span(self) -> Span:
        """This peer, and the neighbours that it vouches for."""
        me, table = self.me.id, self.table
        after: int | None = table.successors[0].id if table.successors else me
        before = table.predecessor.id if table.predecessor else None if table.successors else me
        unsure = self.endpoint.loop.time() < self.successor.unsure_until
        if unsure or self.merger.busy or not self.successor.heard_from:
            after = None
        return Span(before, me, me, after, 1)

    def unreachable(self) -> tuple[Contact, ...]:
        """Whom we have lost, once our new successor has told us which of them left instead."""
        return self.absences.unreachable() if self.successor.heard_from else ()

    # Coming and going

    def found(self) -> None:
        """Be a ring, perhaps of one."""
        if self.phase is Phase.NEWCOMER:
            self.founded = True
            self._enter(Phase.MEMBER)

    async def find_place(self, member: Contact) -> list[Contact]:
        """Have a member look up our own id, and so our successors. Raises CallFailed."""
        request = Lookup(ring=self.name, key=self.me.id, count=self.tuning.successors)
        found = await self.endpoint.long_call(member, request, Found, ROUTE_S)
        return [*found.successors, found.predecessor]

    def join(self, successors: Sequence[Contact]) -> None:
        if self.phase is Phase.NEWCOMER:
            self.successor.adopt([each for each in successors if each.id != self.me.id])
            self.successor.hurry()

    def admit_self(self) -> None:
        preceded = self.table.predecessor is not None and self.predecessor.is_member
        if self.phase is Phase.NEWCOMER and preceded and self.successor.has_us:
            self._enter(Phase.MEMBER)

    async def leave(self) -> None:
        self._enter(Phase.LEAVING)
        await self.tasks.close()
        # Not only the two neighbours, since they may be leaving too. If others are, say so in a
        # second round: those who stay may know of them only from our list.
        hearers, left = self.table.everyone(), self.absences.left()
        await self._say_goodbye(hearers)
        if self.absences.left() != left:
            await self._say_goodbye([each for each in hearers if not self.absences.has_left(each)])

    async def _say_goodbye(self, hearers: Sequence[Contact]) -> None:
        now = self.endpoint.loop.time()
        farewell = Leave(
            ring=self.name,
            predecessor=self.table.predecessor,
            successors=self.table.successors,
            lost=tuple((loss.contact, now - loss.since) for loss in self.absences.lost.values()),
            left=self.absences.left(),
        )
        calls = [self.endpoint.call(peer, farewell, Done) for peer in hearers]
        await asyncio.gather(*calls, return_exceptions=True)

    def _enter(self, phase: Phase) -> None:
        self.phase = phase
        if self.member:
            self.joined.set()
        self.successor.hurry()
        self._changed()

    # What other peers ask

    def serves(self, sender: Contact, call: int) -> bool:
        """Whether we have a place in the ring. If not, the call has been refused."""
        if self.member or (self.phase is Phase.NEWCOMER and self.table.successors):
            return True
        self.endpoint.refuse(sender, call, LEAVING if self.phase is Phase.LEAVING else OUTSIDE)
        return False

    def on_stabilise(self, sender: Contact, call: int, request: Stabilise) -> None:
        if not self.serves(sender, call):
            return
        table, newcomer, returned = self.table, not self.member, False
        if not self.is_own_id(sender) and not self.absences.has_left(sender):
            returned = self.predecessor.notified(sender, member=request.member)
            self.admit_self()
        if request.seen == self._edition and sender == table.predecessor:
            reply = Neighbours(edition=self._edition)
        else:
            self._edition += request.seen == self._edition
            reply = Neighbours(
                edition=self._edition,
                newcomer=newcomer,
                returned=returned,
                predecessor=table.predecessor,
                successors=table.successors,
                left=self.absences.left(),
            )
        self.endpoint.reply(sender, call, reply)

    def on_nudge(self, sender: Contact, call: int, nudge: Nudge) -> None:
        self.successor.hurry()

    def on_who_precedes(self, sender: Contact, call: int, request: WhoPrecedes) -> None:
        if self.serves(sender, call):
            self.endpoint.reply(sender, call, Precedes(predecessor=self.table.predecessor))

    def on_lookup(self, sender: Contact, call: int, request: Lookup) -> None:
        if self.serves(sender, call):
            self.router.serve(sender, call, lambda: self.router.lookup(request.key, request.count))

    def on_introduce(self, sender: Contact, call: int, request: Introduce) -> None:
        if self.serves(sender, call):
            self.router.serve(sender, call, lambda: self.merger.introduce(request.stray))

    def on_leave(self, sender: Contact, call: int, farewell: Leave) -> None:
        table = self.table
        self.endpoint.reply(sender, call)
        if sender == table.predecessor and farewell.predecessor not in (None, self.me):
            self.predecessor.suitor = farewell.predecessor
        if sender in (table.successor, table.predecessor):
            for contact, ago_s in farewell.lost:
                if contact.id != self.me.id:
                    self.absences.lose(contact, ago_s)
        if sender == table.successor and farewell.successors:
            self.successor.adopt([sender, *farewell.successors])
        for contact in farewell.left:
            self.absences.see_off(contact)
        self.see_off(sender)

    # Changes

    def is_own_id(self, contact: Contact) -> bool:
        if contact.id == self.me.id and contact != self.me and self.on_twin:
            self.on_twin(contact)
        return contact.id == self.me.id

    def doubt(self, peer: Contact) -> None:
        """Something went wrong with `peer`. Neighbours get a trial; a finger is just replaced."""
        table = self.table
        if peer == table.predecessor:
            self.predecessor.doubt()
        if peer == table.successor:
            self.successor.hurry()
        elif peer in table.routes and peer not in table.successors:
            table.remove_finger(peer)
            self._changed()

    def merged(self) -> None:
        self.merger.note_merge()
        self.absences.hurry()
        if self.on_merge:
            self.on_merge()

    def see_off(self, peer: Contact) -> None:
        if self.name == MAIN and peer in (self.table.successor, self.table.predecessor):
            log.info("a neighbour left", peer=peer.name)
        self.absences.see_off(peer)
        self.remove(peer)

    def evict(self, peer: Contact, health: Health) -> None:
        if self.name == MAIN:
            why = health.name.lower()
            log.warning("evicted a peer", peer=peer.name, address=peer.address, why=why)
            self.endpoint.transport.counters.evictions += 1
            self.endpoint.transport.drop(peer)
        self.absences.lose(peer)
        self.remove(peer)

    def remove(self, peer: Contact) -> None:
        if peer == self.table.successor:
            self.successor.hurry()
        self.table.remove(peer)
        self.announce()

    def announce(self, to: Contact | None = None) -> None:
        """What we would tell a predecessor has changed, so have it ask."""
        self._edition += 1
        self._changed()
        if listener := to or self.table.predecessor or self.predecessor.suitor:
            self.endpoint.tell(listener, Nudge(ring=self.name))
            if self.table.predecessor is None:
                self.predecessor.suitor = None

    def _changed(self) -> None:
        self.endpoint.transport.counters.ring_changes += 1
        for watcher in self.watchers:
            watcher()
