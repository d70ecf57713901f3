"""Keeping what this peer holds in line with what its seats say that it ought to.

One rule covers every change. What we hold and should not goes to whoever should, and what we
should hold and are not given is recalled from its owners. Creating, growing or dissolving a ring
only changes who should hold what.
"""

import asyncio
import contextlib
import math
from collections.abc import Mapping
from typing import Final

import structlog

from peer.index.holder import Holder
from peer.index.janitor import Janitor
from peer.index.registry import Registry
from peer.keywords.directory import Directory
from peer.keywords.growth import WINDOW_S, Growth
from peer.keywords.seats import Seat, Seats
from peer.keywords.seeker import Seeker
from peer.net.endpoint import CallFailed
from peer.tasks import Tasks
from protocol.intervals import Region
from protocol.messages.index import MAX_KEYS

log = structlog.get_logger()

_TICK_S: Final = 2.0
_GRACE_S: Final = 0.5
"""How long a handover has to begin, before we take the deed for lost."""
_RESTORE_S: Final = 15.0
_RESTORED_KEYS: Final = 16
_LEAVE_S: Final = 5.0


class Keeper:
    def __init__(
        self,
        registry: Registry,
        holder: Holder,
        seats: Seats,
        seeker: Seeker,
        growth: Growth,
        directory: Directory,
        janitor: Janitor,
    ) -> None:
        self._registry = registry
        self._me = registry.ring.me
        self._clock = registry.ring.endpoint.loop.time
        self._holder = holder
        self._shelf = holder.shelf
        self._seats = seats
        self._seeker = seeker
        self._growth = growth
        self._directory = directory
        self._janitor = janitor
        self._missing: list[Region] = []
        self._missing_since = self._window_began = self._checked_at = 0.0
        self._restored_at = -math.inf
        self._tasks = Tasks()

    def start(self) -> None:
        self._holder.on_write = self._on_write
        self._holder.on_parcel = lambda keys: self._seats.changed.ring()
        self._registry.watchers.append(lambda old: self._seats.changed.ring())
        self._registry.ring.endpoint.link_watchers.append(self._janitor.doubt)
        self._tasks.spawn(self._run(), "keeper")

    def _on_write(self, keys: Region, labels: Mapping[int, str]) -> None:
        if self._seats.super is not None:
            for keyword, label in labels.items():
                self._seats.touch(keyword, label)
        self._seats.changed.ring()

    @property
    def _employed(self) -> bool:
        return bool(self._seats.by_name or self._shelf.deeds.pieces or self._seats.listings)

    async def _run(self) -> None:
        """Most peers hold nothing, and for them nothing here ever wakes."""
        retry_s = self._registry.ring.tuning.retry_s
        while True:
            while not self._employed:
                await self._seats.changed.sleep()
            sweeping = self._tasks.spawn(self._janitor.run(), "janitor")
            while self._employed:
                try:
                    in_order = await self._step()
                except CallFailed:
                    in_order = False
                # However many writes come in, they share a step.
                await asyncio.sleep(retry_s / 2)
                await self._seats.changed.sleep(_TICK_S if in_order else _GRACE_S / 2)
            sweeping.cancel()

    async def _step(self) -> bool:
        seats = self._seats
        self._turn_window()
        self._directory.drop_silent_listings()
        for seat in list(seats.by_name.values()):
            if seat.ring.member and not await self._directory.is_wanted(seat):
                await seats.give_up(seat)
        if not all(seat.settled for seat in seats.by_name.values()):
            return False
        try:
            await self._directory.pass_on_listings()
            await self._pass_on_deeds()
        finally:
            complete = await self._recover() if not self._holder.leaving else True
        if complete:
            await self._growth.promote()
            if not self._surplus() and (outgrown := await self._growth.relieve()):
                await self._vacate(outgrown)
        for seat in list(seats.by_name.values()):
            if self._window_began == self._checked_at and await self._growth.is_spare(seat):
                await self._vacate(seat)
        return complete

    def _turn_window(self) -> None:
        self._checked_at = self._clock()
        if self._checked_at - self._window_began >= WINDOW_S:
            self._window_began = self._checked_at
            self._seats.reads.clear()
            for seat in self._seats.by_name.values():
                seat.lookups_before, seat.lookups = seat.lookups, 0

    def _surplus(self) -> list[Region]:
        duties = self._seats.duties()
        return [gap for low, high, _ in self._shelf.deeds.pieces for gap in duties.gaps(low, high)]

    async def _pass_on_deeds(self) -> None:
        while surplus := self._surplus():
            low, high = surplus[0]
            heir = await self._seeker.place(low)
            if heir.holder == self._me or not heir.low <= low < heir.high:
                return
            high = min(high, heir.high)
            if self._shelf.count_keys(low, high) >= MAX_KEYS:
                # A large write comes in order of key, and would keep ahead of the parcels. With
                # the empty end gone first, the rest of it goes straight to the heir.
                end, high = high, self._shelf.last_key(high) + 1
                await self._holder.hand_over(high, end, heir.holder)
            await self._holder.hand_over(low, high, heir.holder)

    def _find_missing(self) -> list[Region]:
        deeds = self._shelf.deeds
        return [
            gap for low, high, _ in self._seats.duties().pieces for gap in deeds.gaps(low, high)
        ]

    async def _recover(self) -> bool:
        """Returns whether we have a deed for all that we ought to hold."""
        now, missing = self._clock(), self._find_missing()
        if missing != self._missing:
            self._missing, self._missing_since = missing, now
        if not missing:
            self._restore()
            return True
        if now - max(self._missing_since, self._holder.received_at) >= _GRACE_S:
            # Not for a ring that has been replaced: we would only fight its successor.
            seats = list(self._seats.by_name.values())
            wanted = [await self._directory.is_wanted(seat, now=True) for seat in seats]
            if all(wanted) and self._find_missing() == missing:
                log.info("recalling keyword entries from their owners")
                self._holder.recall(missing)
        return False

    def _restore(self) -> None:
        """Once there is room again, ask for what was turned away."""
        shelf = self._shelf
        if self._clock() - self._restored_at < _RESTORE_S:
            return
        regions = [(low, high) for low, high, deed in shelf.deeds.pieces if deed.lossy]
        if not regions or shelf.size >= self._holder.capacity / 2:
            regions = [(key, key + 1) for key in shelf.no_longer_common()[:_RESTORED_KEYS]]
        if regions:
            self._restored_at, self._holder.hopeless_until = self._clock(), -math.inf
            self._holder.recall(regions)

    async def _vacate(self, seat: Seat) -> None:
        """Leave a ring, and give what we held there to the peer that has it from now on."""
        seats = self._seats
        heir = seat.ring.table.successor or await self._directory.dissolve(seat)
        if seat.keyword is None and heir is not None:
            await self._directory.close_own_door(seat)
        await seats.give_up(seat)
        if heir is None or heir == self._me:
            return
        if seat.keyword is None:
            await self._directory.relist(list(seats.listings.values()), heir)
        for low, high in self._surplus():
            await self._holder.hand_over(low, high, heir)

    async def leave(self) -> None:
        """Hand everything over. What is not taken in time will be recalled instead."""
        seats = self._seats
        self._holder.leaving = True
        await self._tasks.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_S):
                for seat in sorted(seats.by_name.values(), key=lambda seat: seat.keyword is None):
                    if seat.keyword is None and not seat.ring.table.successors:
                        await self._growth.find_heir(
                            seat, min(self._shelf.size, self._holder.capacity // 2)
                        )
                    with contextlib.suppress(CallFailed):
                        await self._vacate(seat)
        await asyncio.gather(*map(seats.give_up, list(seats.by_name.values())))
