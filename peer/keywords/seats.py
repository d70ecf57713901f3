"""This peer's places in the super ring and in keyword rings."""

import asyncio
import math
import random
from collections import Counter
from dataclasses import dataclass, replace
from typing import Final

import structlog

from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from peer.ring.rings import Rings
from peer.tasks import Alarm
from protocol.contact import Contact
from protocol.intervals import IntervalMap, Region
from protocol.keywords import keys_of_keyword
from protocol.messages.keywords import DOORS, Enlist, Listing
from protocol.messages.link import OUTSIDE
from protocol.ring import SPACE, arc_regions

log = structlog.get_logger()

JOIN_S: Final = 3.0
_SUCCESSORS: Final = 8
_MAX_TOUCHED: Final = 4096


@dataclass(eq=False)
class Seat:
    ring: Ring
    keyword: int | None
    """None in the super ring."""
    label: str
    threshold: int
    since: float
    lookups: int = 0
    """Answered here in the present window of time."""
    lookups_before: int = 0
    reported_at: float = -math.inf
    """When this seat last made sure that its ring is the one in use."""

    @property
    def settled(self) -> bool:
        """Whether we know where our arc begins."""
        table = self.ring.table
        return self.ring.member and (table.predecessor is not None or not table.successors)

    def position(self, key: int) -> int:
        return key // SPACE if self.keyword is None else key % SPACE

    def regions(self) -> list[Region]:
        """The keys whose positions lie in our arc, in ring order."""
        table = self.ring.table
        arcs = arc_regions((table.predecessor or table.me).id, table.me.id)
        if self.keyword is None:
            return [(start * SPACE, end * SPACE) for start, end in arcs]
        base = self.keyword * SPACE
        return [(base + start, base + end) for start, end in arcs]

    def doors(self) -> tuple[Contact, ...]:
        return (self.ring.me, *self.ring.table.successors)[:DOORS]


class Seats:
    def __init__(self, rings: Rings, rng: random.Random) -> None:
        self.by_name: dict[str, Seat] = {}
        self.listings: dict[int, Listing] = {}
        """As a super node: the keywords that have moved out to rings of their own."""
        self.touched: dict[int, str] = {}
        """As a super node: the keywords written or read lately, with their names."""
        self.reads = Counter[int]()
        self.changed = Alarm()
        self._rings = rings
        self._main = rings.main
        self._rng = rng

    @property
    def super(self) -> Seat | None:
        return next((seat for seat in self.by_name.values() if seat.keyword is None), None)

    def touch(self, keyword: int, label: str, *, read: bool = False) -> None:
        if len(self.touched) < _MAX_TOUCHED:
            self.touched[keyword] = label
        if read and (keyword in self.reads or len(self.reads) < _MAX_TOUCHED):
            self.reads[keyword] += 1

    def duties(self) -> IntervalMap[Seat]:
        """The keys that this peer ought to hold, and in which seat."""
        duties = IntervalMap[Seat]()
        if seat := self.super:
            for low, high in seat.regions():
                duties.set(low, high, seat)
            for keyword in self.listings:
                duties.set(*keys_of_keyword(keyword), None)
        for seat in self.by_name.values():
            for low, high in seat.regions() if seat.keyword is not None else ():
                duties.set(low, high, seat)
        return duties

    async def take(self, offer: Enlist) -> Seat:
        """Found or join a ring. Raises CallFailed."""
        main, endpoint = self._main, self._main.endpoint
        # A peer may come back to such a ring at once, and nobody asks whom it has lost.
        tuning = replace(main.tuning, successors=_SUCCESSORS, left_s=0.0, lost_s=0.0)
        ring = Ring(offer.ring, endpoint, main.detector, tuning)
        seat = Seat(ring, offer.keyword, offer.label, offer.threshold, endpoint.loop.time())
        self.by_name[ring.name], self._rings.by_name[ring.name] = seat, ring
        ring.watchers.append(self.changed.ring)
        ring.start(self._rng)
        try:
            async with asyncio.timeout(JOIN_S):
                if offer.through is None:
                    ring.found()
                else:
                    ring.join(await ring.find_place(offer.through))
                await ring.joined.wait()
        except (CallFailed, TimeoutError):
            await self.give_up(seat)
            raise CallFailed(OUTSIDE) from None
        log.info("took a seat", ring=seat.label, founded=offer.through is None)
        return seat

    async def give_up(self, seat: Seat) -> None:
        if self.by_name.get(seat.ring.name) is not seat:
            return
        if seat.ring.member:
            log.info("gave up a seat", ring=seat.label)
        del self.by_name[seat.ring.name]
        try:
            await seat.ring.leave()
        finally:
            if self._rings.by_name.get(seat.ring.name) is seat.ring:
                del self._rings.by_name[seat.ring.name]
            self.changed.ring()
