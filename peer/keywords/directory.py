"""Who says which rings are in use.

The charter's gate names the super ring, and a super node's listings name the rings of its
keywords. A ring that is not named any more dissolves. One that has split in two finds its other
half by the same names, and merges.
"""

import asyncio
import contextlib
from collections.abc import Sequence
from itertools import islice
from typing import Final

from peer.index.registry import Registry
from peer.keywords.growth import Growth
from peer.keywords.seats import Seat, Seats
from peer.keywords.seeker import Seeker
from peer.net.endpoint import CallFailed
from peer.ring.detector import Health
from peer.tasks import Alarm
from protocol.charter import Charter, Gate
from protocol.contact import Contact
from protocol.messages.keywords import Listed, Listing, Relist, Report
from protocol.messages.link import BUSY, Done
from protocol.messages.ring import Precedes, WhoPrecedes
from protocol.ring import SPACE

_REPORT_S: Final = 5.0
_SILENT_S: Final = 3 * _REPORT_S
_WATCH_S: Final = 2.0
_LISTINGS_A_MESSAGE: Final = 64


class Directory:
    def __init__(self, registry: Registry, seats: Seats, seeker: Seeker, growth: Growth) -> None:
        self._registry = registry
        self._main = registry.ring
        self._endpoint = self._main.endpoint
        self._seats = seats
        self._seeker = seeker
        self._growth = growth
        self._heard_at: dict[str, float] = {}

    def start(self) -> None:
        self._endpoint.handle(Report, self._on_report)
        self._endpoint.handle(Relist, self._on_relist)

    # A member's part

    async def is_wanted(self, seat: Seat, *, now: bool = False) -> bool:
        """Asked afresh only now and then. With `now` it must be, or CallFailed is raised."""
        gate, clock = self._registry.current.gate, self._endpoint.loop.time
        if seat.keyword is None and seat.ring.name != gate.ring:
            return False
        # However large the ring, its super node hears from about one member a second.
        period_s = max(_REPORT_S, 0 if seat.ring.owns(0) else seat.ring.table.size_estimate)
        if not now and clock() < max(seat.reported_at + period_s, seat.since + _WATCH_S / 2):
            return True
        seat.reported_at = clock()
        try:
            if seat.keyword is None:
                await self._mind_gate(seat, gate)
                return True
            _, listing = await self._report(seat, seat.keyword)
        except CallFailed:
            if now:
                raise
            return True
        if listing is None:
            seat.reported_at = -_REPORT_S
            return False
        await self._meet(seat, listing.doors)
        return True

    async def _meet(self, seat: Seat, doors: Sequence[Contact]) -> None:
        for door in doors[:1]:
            if door not in (self._main.me, *seat.ring.table.successors):
                with contextlib.suppress(CallFailed):
                    await seat.ring.merger.introduce_self_to(door)

    async def _mind_gate(self, seat: Seat, gate: Gate) -> None:
        await self._meet(seat, gate.doors)
        if seat.settled and seat.ring.owns(0):
            # Each change is a broadcast, so good doors stay, even when there are better ones.
            known = (self._main.me, *seat.ring.table.everyone())
            doors = seat.doors()
            working = [door in known or await self._is_in(door, gate.ring) for door in gate.doors]
            if not all(working) or len(gate.doors) < len(doors):
                self._set_doors(seat, doors)

    def _set_doors(self, seat: Seat, doors: tuple[Contact, ...]) -> int:
        registry = self._registry
        if seat.ring.name != registry.current.gate.ring:
            return 0
        return registry.propose(Charter(gate=Gate(registry.stamp(), seat.ring.name, doors)))

    async def _report(
        self, seat: Seat, keyword: int, *, dissolve: bool = False
    ) -> tuple[Contact, Listing | None]:
        super_node = (await self._seeker.place(keyword * SPACE, super_node=True)).holder
        report = Report(listing=Listing(keyword, seat.ring.name, seat.doors()), dissolve=dissolve)
        if super_node == self._main.me:
            return super_node, self._file(report)
        return super_node, (await self._endpoint.call(super_node, report, Listed)).listing

    async def dissolve(self, seat: Seat) -> Contact | None:
        """As a ring's last member. Returns who holds its keys from now on, if anyone does."""
        if seat.keyword is None:
            return None
        return (await self._report(seat, seat.keyword, dissolve=True))[0]

    async def close_own_door(self, seat: Seat) -> None:
        """Before we leave the super ring, or the steward might take it for lost."""
        if self._main.me in self._registry.current.gate.doors:
            ticket = self._set_doors(seat, seat.doors()[1:])
            await self._registry.spread(ticket, self._main.tuning.heartbeat_s)

    # A super node's

    def _file(self, report: Report) -> Listing | None:
        listings, keyword = self._seats.listings, report.listing.keyword
        listed = listings.get(keyword)
        if listed is None or listed.ring != report.listing.ring:
            return None
        if report.dissolve:
            del listings[keyword]
            self._seats.changed.ring()
        else:
            listings[keyword] = report.listing
            self._heard_at[listed.ring] = self._endpoint.loop.time()
        return listed

    def _on_report(self, sender: Contact, call: int, report: Report) -> None:
        self._endpoint.reply(sender, call, Listed(listing=self._file(report)))

    def drop_silent_listings(self) -> None:
        """A ring that has stopped reporting is gone, or beyond a partition."""
        listings, now = self._seats.listings, self._endpoint.loop.time()
        self._heard_at = {
            each.ring: self._heard_at.get(each.ring, now) for each in listings.values()
        }
        for listing in list(listings.values()):
            if now - self._heard_at[listing.ring] > _SILENT_S:
                del listings[listing.keyword]

    async def pass_on_listings(self) -> None:
        """Those that a new predecessor is now the super node for. Raises CallFailed."""
        seat, listings = self._seats.super, self._seats.listings
        if seat is None:
            listings.clear()
        elif seat.ring.table.predecessor is not None:
            moved = [each for each in listings.values() if not seat.ring.owns(each.keyword)]
            await self.relist(moved, seat.ring.table.predecessor)

    async def relist(self, listings: Sequence[Listing], heir: Contact) -> None:
        remaining = iter(listings)
        while some := tuple(islice(remaining, _LISTINGS_A_MESSAGE)):
            await self._endpoint.call(heir, Relist(listings=some), Done)
            for listing in some:
                self._seats.listings.pop(listing.keyword, None)

    def _on_relist(self, sender: Contact, call: int, relist: Relist) -> None:
        if self._seats.super is None:
            self._endpoint.refuse(sender, call, BUSY)
            return
        for listing in relist.listings:
            self._seats.listings.setdefault(listing.keyword, listing)
        self._seats.changed.ring()
        self._endpoint.reply(sender, call)

    # The steward's

    async def keep_gate(self) -> None:
        """Found a super ring when there is none, or when none of its doors answers."""
        main, registry, alarm = self._main, self._registry, Alarm()

        def wake_if_steward(*_: object) -> None:
            if main.owns(0):
                alarm.ring()

        main.watchers.append(wake_if_steward)
        main.endpoint.link_watchers.append(wake_if_steward)
        registry.watchers.append(wake_if_steward)
        while True:
            gate = registry.current.gate
            if main.owns(0) and registry.briefed and not await self._is_open(gate):
                if registry.current.gate == gate:
                    await self._growth.found_super_ring()
                await asyncio.sleep(main.tuning.patience_s)
            await asyncio.sleep(main.tuning.retry_s)
            await alarm.sleep(None if not main.owns(0) else _WATCH_S if registry.briefed else 0)

    async def _is_open(self, gate: Gate) -> bool:
        if gate.doors and await self._is_in(gate.doors[0], gate.ring):
            return True
        return any(await asyncio.gather(*(self._is_in(each, gate.ring) for each in gate.doors[1:])))

    async def _is_in(self, peer: Contact, ring: str) -> bool:
        if peer == self._main.me:
            return ring in self._seats.by_name
        try:
            await self._endpoint.call(peer, WhoPrecedes(ring=ring), Precedes)
        except CallFailed as failure:
            return not failure.refused and await self._main.detector.check(peer) is Health.ALIVE
        return True
