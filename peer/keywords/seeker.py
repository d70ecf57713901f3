"""Finding a key's holder: along the super ring, then along the keyword's ring (Fig. 2)."""

import random
from collections.abc import Iterator, Sequence

from peer.index.registry import Registry
from peer.index.shelf import Shelf
from peer.keywords.preferences import Preferences
from peer.keywords.seats import Seat, Seats
from peer.net.endpoint import CallFailed
from peer.net.transport import Trouble
from peer.ring.detector import Health
from peer.ring.routing import ROUTE_S
from peer.search.fanout import alone
from protocol.contact import Contact
from protocol.messages.base import unchecked
from protocol.messages.keywords import MAX_HOPS, Listing, Located, Seek
from protocol.messages.link import NO_ROUTE, OUTSIDE
from protocol.messages.search import Ack, Errand, Query
from protocol.ring import SPACE


class Seeker:
    def __init__(self, registry: Registry, seats: Seats, shelf: Shelf, rng: random.Random) -> None:
        self._registry = registry
        self._main = registry.ring
        self._endpoint = registry.ring.endpoint
        self._seats = seats
        self._shelf = shelf
        self._rng = rng
        self.preferences = Preferences(self._endpoint.loop.time)

    def start(self) -> None:
        self._endpoint.handle(Seek, self._on_seek)

    # Asking

    async def seek(
        self, key: int, label: str, *, read: bool = False, errand: Errand | None = None
    ) -> Located:
        """Raises CallFailed."""
        seek = unchecked(Seek, ring="", key=key, label=label, read=read, errand=errand)
        located = await self._by_memory(seek) or await self._by_super_ring(seek)
        self.preferences.remember(key, located, read=read)
        return located

    async def place(self, key: int, *, super_node: bool = False) -> Located:
        """Who ought to hold a key, or be the super node of its keyword. Raises CallFailed."""
        return await self._by_super_ring(
            Seek(ring="", key=key, label="", placement=True, super_node=super_node)
        )

    async def _by_memory(self, seek: Seek) -> Located | None:
        """What we remember may be stale, so only a warm answer counts."""
        if located := self._held(seek):
            return located
        preferences = self.preferences
        if last := preferences.holder(seek.key):
            if located := await self._try(seek, "", [last.holder], super_ring=last.listing is None):
                return located.but(listing=last.listing) if last.listing else located
            preferences.forget(seek.key)
        if listing := preferences.rings.get(seek.key // SPACE):
            if located := await self._try(seek, listing.ring, listing.doors, super_ring=False):
                return located.but(listing=listing)
            preferences.forget_ring(seek.key)
        return None

    async def _try(
        self, seek: Seek, ring: str, doors: Sequence[Contact], *, super_ring: bool
    ) -> Located | None:
        try:
            located = await self._enter(seek, ring, doors[:1], super_ring=super_ring)
        except CallFailed:
            return None
        return None if located.term is None else located

    async def _by_super_ring(self, seek: Seek) -> Located:
        gate, seat = self._registry.current.gate, self._seats.by_name
        doors = self._rng.sample(gate.doors, len(gate.doors))
        if gate.ring in seat and seat[gate.ring].ring.member:
            doors = [self._main.me]
        return await self._enter(seek, gate.ring, doors, super_ring=True)

    async def _enter(
        self, seek: Seek, ring: str, doors: Sequence[Contact], *, super_ring: bool
    ) -> Located:
        """Pass the request to the first of these that will take it. Raises CallFailed."""
        reason: Trouble | str = OUTSIDE
        if seek.hops >= MAX_HOPS:
            raise CallFailed(NO_ROUTE)
        onward = seek.but(ring=ring, hops=seek.hops + 1)
        for door in doors:
            try:
                if door == self._main.me:
                    return await self._route(onward)
                located = await self._endpoint.long_call(door, onward, Located, ROUTE_S)
            except CallFailed as failure:
                if failure.reason == NO_ROUTE:
                    raise
                reason = failure.reason
                continue
            return located.but(route=((door.name, super_ring), *located.route))
        raise CallFailed(reason)

    # Answering

    def _on_seek(self, sender: Contact, call: int, seek: Seek) -> None:
        if located := self._held(seek):
            self._answer(sender, call, located, seek.errand)
        elif seek.ring in self._seats.by_name:
            self._main.router.serve(sender, call, lambda: self._route(seek))
        else:
            self._endpoint.refuse(sender, call, OUTSIDE)

    def _answer(self, sender: Contact, call: int, located: Located, errand: Errand | None) -> None:
        """We are likely to have a connection to an owner, and the asker is not. So we ask it."""
        endpoint, owner = self._endpoint, self._owner_to_ask(located, sender)
        if errand is None or owner is None:
            endpoint.reply(sender, call, located)
            return

        def finish(ack: Ack | CallFailed) -> None:
            endpoint.reply(sender, call, located.but(ack=ack) if isinstance(ack, Ack) else located)

        # With no inbox, hits that do not fit the acknowledgement are left for the asker to fetch.
        _, start, end = alone(owner)
        query = unchecked(Query, errand=errand, start=start, end=end, inbox=0, hops=1)
        endpoint.request(owner, query, Ack, finish, self._main.tuning.patience_s / 2)

    def _owner_to_ask(self, located: Located, asker: Contact) -> Contact | None:
        """The only owner, if it is a third peer that seems well."""
        if len(located.owners) != 1:
            return None
        [owner] = located.owners
        doubted = owner in self._main.detector.suspects or owner in self._registry.lost
        return None if doubted or owner in (asker, self._main.me) else owner

    def _held(self, seek: Seek) -> Located | None:
        piece = None if seek.placement else self._shelf.deeds.at(seek.key)
        if piece is None:
            return None
        low, high, deed = piece
        owners, common = self._shelf.read(seek.key) if seek.read else ((), False)
        if seek.read:
            self._count_lookup(seek)
        me = self._main.me
        located = unchecked(Located, holder=me, low=low, high=high, term=deed.term, owners=owners)
        return located.but(lossy=deed.lossy, common=common) if deed.lossy or common else located

    def _count_lookup(self, seek: Seek) -> None:
        keyword = seek.key // SPACE
        seats = self._seats.by_name.values()
        if seat := next((each for each in seats if each.keyword == keyword), self._seats.super):
            seat.lookups += 1
            if seat.keyword is None:
                self._seats.touch(keyword, seek.label, read=True)

    async def _route(self, seek: Seek) -> Located:
        if located := self._held(seek):
            return located
        seat = self._seats.by_name.get(seek.ring)
        if seat is None:
            raise CallFailed(OUTSIDE)
        position = seat.position(seek.key)
        if not seat.ring.owns(position):
            hops = list(_next_hops(seat, position)) if seat.settled else []
            try:
                return await self._enter(seek, seek.ring, hops, super_ring=seat.keyword is None)
            except CallFailed:
                for hop in hops[:1]:
                    seat.ring.doubt(hop)
                raise CallFailed(NO_ROUTE) from None
        listing = self._seats.listings.get(position) if seat.keyword is None else None
        if listing is not None and not seek.super_node:
            return await self._follow(seek, listing)
        low, high, _ = self._seats.duties().at(seek.key) or (seek.key, seek.key + 1, None)
        return Located(holder=self._main.me, low=low, high=high)

    async def _follow(self, seek: Seek, listing: Listing) -> Located:
        try:
            located = await self._enter(seek, listing.ring, listing.doors, super_ring=False)
        except CallFailed as failure:
            if await self._is_deserted(listing, failure):
                # The keyword is ours again. If its ring lives on, it will be told to dissolve.
                if self._seats.listings.get(listing.keyword) == listing:
                    del self._seats.listings[listing.keyword]
                self._seats.changed.ring()
            raise CallFailed(NO_ROUTE) from None
        return located.but(listing=listing)

    async def _is_deserted(self, listing: Listing, failure: CallFailed) -> bool:
        if failure.reason in (OUTSIDE, Trouble.GONE):
            return True
        last = listing.doors[-1]
        return not failure.refused and await self._main.detector.check(last) is not Health.ALIVE


def _next_hops(seat: Seat, position: int) -> Iterator[Contact]:
    """The owner if it is among our successors, then the peers short of it, nearest first."""
    table = seat.ring.table
    offset = table.offset(position)
    if owner := next((each for each in table.successors if table.offset(each.id) >= offset), None):
        yield owner
    yield from [each for each in reversed(table.routes) if table.offset(each.id) < offset][:2]
