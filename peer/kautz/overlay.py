"""This peer's part in the DK overlay, put together."""

import asyncio
import contextlib
import random
from typing import Final

from peer.kautz.balance import Balance
from peer.kautz.greeter import Greeter
from peer.kautz.repair import Repair
from peer.kautz.routing import Router
from peer.kautz.table import Table
from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from peer.tasks import Alarm, Backoff, Tasks
from protocol.kautz import zone

AUDIT_S: Final = 40.0
"""Deaths are noticed by a closed connection, a failed route or the ring's news. Failing that,
by greeting whoever has been quiet for this long. It is all of the overlay's idle traffic."""
_ANCHOR_S: Final = 5.0
_LEAVE_S: Final = 2.0


class Overlay:
    def __init__(self, ring: Ring, rng: random.Random) -> None:
        self._ring = ring
        self._rng = rng
        self._tasks = Tasks()
        self._upkeep = Tasks()
        self._alarm = Alarm()
        self._arc_after: int | None = None
        self.table = table = Table(ring)
        self.greeter = greeter = Greeter(ring, table, self._tasks)
        self.router = Router(ring, table, greeter, rng)
        self.balance = Balance(ring, table, greeter, self.router, rng)
        self._repair = Repair(ring, table, greeter, self.router, rng)

    def start(self) -> None:
        """Answer other peers."""
        for part in (self.greeter, self.router, self.balance):
            part.start()

    def keep(self) -> None:
        """Join, once we are in the ring, and keep the overlay in order from then on."""
        self.table.registrar = True
        self.table.watchers.append(self._alarm.ring)
        self.greeter.on_owed = self._alarm.ring
        self._ring.watchers.append(self._wake_if_arc_moved)
        self._upkeep.spawn(self._mend(), "mend the overlay")
        self._upkeep.spawn(self._audit(), "audit the overlay")

    def check_in(self) -> None:
        """Rings have merged, so our registrar may know of a rival."""
        for label in self.table.labels[:1] if self.table.registrar else ():
            position = zone(label, self.table.base)[0]
            self._upkeep.spawn(self._repair.check_in(position), "check in")

    async def leave(self) -> None:
        """Pass our labels on. We can still route afterwards."""
        await self._upkeep.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE_S):
                await self.balance.leave()
                await self.greeter.quiet(self._ring.tuning.patience_s)

    async def close(self) -> None:
        await self._tasks.close()

    def _wake_if_arc_moved(self) -> None:
        if self._arc_after != self.table.arc_after:
            self._arc_after = self.table.arc_after
            self._alarm.ring()

    async def _mend(self) -> None:
        tuning = self._ring.tuning
        backoff = Backoff(tuning.retry_s, tuning.heartbeat_s)
        await self._ring.joined.wait()
        while True:
            if await self._step():
                backoff.reset()
                await self._alarm.sleep()
            elif await self._alarm.sleep(backoff.next() * self._rng.uniform(0.5, 1)):
                backoff.reset()
            # A change is heard of from several peers in turn. Most of what looks wrong is not.
            await asyncio.sleep(
                max(tuning.retry_s / 2, 2 * self._ring.endpoint.timing.round_trip_s)
            )

    async def _step(self) -> bool:
        """Returns whether all was in order."""
        table = self.table
        due = [*table.rivals(), *self.greeter.owed]
        for peer in due:
            self.greeter.greet(peer)
        whole = await self._repair.step()
        if table.missing_neighbours():
            return False
        try:
            return await self.balance.step() and whole and not due
        except CallFailed:
            return False

    async def _audit(self) -> None:
        table, clock = self.table, self._ring.endpoint.loop.time
        while True:
            await asyncio.sleep(_ANCHOR_S * self._rng.uniform(0.75, 1.25))
            for peer, heard_at in list(self.greeter.heard_at.items()):
                if clock() - heard_at > AUDIT_S:
                    self.greeter.greet(peer)
            # Two whole overlays have no neighbour in common, but they have this registrar.
            if any(zone(label, table.base)[0] == 0 for label in table.labels):
                await self._repair.check_in(0)
