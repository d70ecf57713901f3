"""Lazy ring creation: rings appear and grow with load, and shrink and dissolve when it goes."""

import contextlib
import math
import random
from collections.abc import Callable
from typing import Final

import structlog

from peer.index.holder import Holder
from peer.index.registry import Registry
from peer.keywords.seats import JOIN_S, Seat, Seats
from peer.keywords.selection import Selection
from peer.net.endpoint import CallFailed
from protocol.charter import Charter, Gate
from protocol.contact import Contact
from protocol.keywords import KEYWORD_KEYS, keys_of_keyword
from protocol.messages.keywords import Enlist, Listing
from protocol.messages.link import BUSY, Done
from protocol.ring import SPACE, distance

log = structlog.get_logger()

SUPER: Final = "the super ring"
WINDOW_S: Final = 5.0
"""Lookups are counted over this long."""

# Shares of a peer's capacity. The gaps between them keep a ring from growing and shrinking in turn.
_CROWDED: Final = 3 / 4
_IDLE: Final = 1 / 8
_YOUNG_S: Final = 30.0
_BUSY_MEMBER: Final = 10
"""A member that answers this many times the rate that earns a ring gets another member."""
_MAX_SEATS: Final = 16
_RETRY_S: Final = 10.0


class Growth:
    def __init__(
        self, registry: Registry, holder: Holder, seats: Seats, rng: random.Random
    ) -> None:
        self._registry = registry
        self._main = registry.ring
        self._tuning = self._main.tuning
        self._endpoint = self._main.endpoint
        self._holder = holder
        self._shelf = holder.shelf
        self._seats = seats
        self._rng = rng
        self._clock = self._endpoint.loop.time
        self._promote_at = -math.inf
        self.selection = Selection(self._main, self._has_room)

    def start(self) -> None:
        self.selection.start()
        self._endpoint.handle(Enlist, self._on_enlist)

    @property
    def _threshold(self) -> int:
        return max(1, min(self._tuning.ring_threshold, self._holder.capacity // 4))

    def _has_room(self, need: int) -> bool:
        able = self._main.member and self._registry.briefed and not self._holder.leaving
        fits = self._shelf.size + need < _CROWDED * self._holder.capacity
        return able and fits and len(self._seats.by_name) < _MAX_SEATS

    def load(self, seat: Seat) -> int:
        duties = self._seats.duties().pieces
        return sum(self._shelf.count(low, high) for low, high, each in duties if each is seat)

    def _load_is_under(self, seat: Seat, limit: float) -> bool:
        """Counting keys is quick, and each is at least one entry."""
        keys = sum(self._shelf.count_keys(low, high) for low, high in seat.regions())
        return keys < limit and self.load(seat) < limit

    # Being enlisted

    def _on_enlist(self, sender: Contact, call: int, offer: Enlist) -> None:
        if self._may_take(offer):
            self._main.router.serve(sender, call, lambda: self.take(offer))
        else:
            self._endpoint.refuse(sender, call, BUSY)

    def _may_take(self, offer: Enlist) -> bool:
        seats, gate = self._seats.by_name.values(), self._registry.current.gate
        known = offer.keyword is not None or offer.through is None or offer.ring == gate.ring
        free = all(seat.keyword != offer.keyword for seat in seats)
        return known and free and not self._holder.leaving

    async def take(self, offer: Enlist) -> Done:
        if not self._may_take(offer):
            raise CallFailed(BUSY)
        await self._seats.take(offer)
        if offer.keyword is None and offer.through is None:
            gate = Gate(self._registry.stamp(), offer.ring, (self._main.me,))
            self._registry.absorb(Charter(gate=gate))
            self._holder.recall([KEYWORD_KEYS])
        return Done()

    # Enlisting

    async def _enlist(
        self,
        offer: Enlist,
        need: int,
        toward: int,
        reach: int = SPACE,
        suits: Callable[[Contact], bool] = lambda peer: True,
    ) -> Contact | None:
        async with contextlib.aclosing(self.selection.test_peers(need, toward, reach)) as tested:
            async for peer, spare in tested:
                if spare and peer != self._main.me and suits(peer):
                    with contextlib.suppress(CallFailed):
                        await self._endpoint.long_call(peer, offer, Done, 2 * JOIN_S)
                        return peer
        return None

    def _new_name(self) -> str:
        return f"{self._rng.getrandbits(64):016x}"

    async def found_super_ring(self) -> None:
        """If nobody has room we take it on ourselves, so that writes are at least told so."""
        offer = Enlist(ring=self._new_name(), keyword=None, label=SUPER, through=None)
        if not await self._enlist(offer, 1, self._rng.getrandbits(64)):
            if seat := self._seats.super:
                await self._seats.give_up(seat)
            with contextlib.suppress(CallFailed):
                await self.take(offer)

    async def find_heir(self, seat: Seat, need: int) -> bool:
        """See that a seat has a successor with room for `need`, to take over from us."""
        if successor := seat.ring.table.successor:
            return await self.selection.has_room(successor, need)
        return await self._enlist(self._offer(seat), need, self._rng.getrandbits(64)) is not None

    def _offer(self, seat: Seat) -> Enlist:
        return Enlist(
            ring=seat.ring.name,
            keyword=seat.keyword,
            label=seat.label,
            through=self._main.me,
            threshold=seat.threshold,
        )

    async def promote(self) -> None:
        """Give a ring to a keyword of ours that has many entries, or is asked for often."""
        seats, seat = self._seats, self._seats.super
        while seat is not None and seats.touched and self._clock() >= self._promote_at:
            keyword, label = seats.touched.popitem()
            entries = self._shelf.count(*keys_of_keyword(keyword))
            popular = entries and seats.reads[keyword] >= self._tuning.ring_lookups * WINDOW_S
            due = entries >= self._threshold or popular
            if not due or keyword in seats.listings or not seat.ring.owns(keyword):
                continue
            offer = Enlist(
                ring=self._new_name(),
                keyword=keyword,
                label=label,
                through=None,
                threshold=self._threshold,
            )
            need = min(entries, self._holder.capacity // 2)
            if founder := await self._enlist(offer, need, self._rng.getrandbits(64)):
                log.info("gave a keyword its own ring", keyword=label, entries=entries)
                seats.listings[keyword] = Listing(keyword, offer.ring, (founder,))
                seats.changed.ring()
                return
            self._promote_at = self._clock() + _RETRY_S

    async def relieve(self) -> Seat | None:
        """If we are crowded, put a new member into the middle of our busiest arc.

        Failing that, returns a seat that we should give up to a peer with more room than we have.
        """
        seats, holder = self._seats.by_name.values(), self._holder
        # What was turned away is asked for again only when there is plenty of room for it.
        lossy = any(deed.lossy for *_, deed in self._shelf.deeds.pieces)
        crowded = self._shelf.size >= (1 / 2 if lossy else _CROWDED) * holder.capacity
        busy_from = _BUSY_MEMBER * self._tuning.ring_lookups * WINDOW_S
        busy = [seat for seat in seats if seat.lookups >= busy_from]
        if not (crowded or busy) or self._clock() < holder.hopeless_until - _RETRY_S / 2:
            return None
        if self._main.table.successor is None:
            holder.hopeless_until = self._clock() + _RETRY_S * crowded
            return None
        for seat in sorted(seats, key=self.load, reverse=True) if crowded else busy:
            seat.lookups = 0
            if await self._split(seat):
                holder.hopeless_until = -math.inf
                return None
        for seat in list(seats) if crowded else ():
            holder.hopeless_until = self._clock() + _RETRY_S
            if await self.find_heir(seat, holder.capacity + 1):
                return seat
        return None

    async def _split(self, seat: Seat) -> bool:
        me = self._main.me.id
        keys = [key for low, high in seat.regions() for key in self._shelf.keys(low, high)]
        positions = list(dict.fromkeys(map(seat.position, keys)))
        if len(positions) < 2:
            return False
        first, middle = positions[0], positions[len(positions) // 2]

        def takes_some(peer: Contact) -> bool:
            return distance(first, peer.id) < distance(first, me)

        need = min(self.load(seat) // 2, self._holder.capacity // 2)
        for toward in (middle, first):
            if await self._enlist(
                self._offer(seat), need, toward, distance(toward, me), takes_some
            ):
                return True
        return False

    # Shrinking

    async def is_spare(self, seat: Seat) -> bool:
        """Whether this seat has so little to do that the ring is better off without it."""
        lookups = max(seat.lookups, seat.lookups_before) / WINDOW_S
        if self._clock() - seat.since < _YOUNG_S or lookups > self._tuning.ring_lookups / 4:
            return False
        successor = seat.ring.table.successor
        if successor is None:
            return seat.keyword is not None and self._load_is_under(seat, seat.threshold / 4)
        # One member stays put, or a quiet ring would leave all at once.
        if seat.ring.owns(0) or not self._load_is_under(seat, _IDLE * self._holder.capacity):
            return False
        load = self.load(seat)
        return await self.selection.has_room(successor, load + self._holder.capacity // 4)
