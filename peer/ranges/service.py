"""This peer's part in the range indexes, put together."""

import asyncio
import random
import sys
from typing import Final

from peer.index.holder import Holder
from peer.index.janitor import Janitor
from peer.index.registry import Registry
from peer.kautz.overlay import AUDIT_S, Overlay
from peer.ranges.descent import Pruner
from peer.ranges.forest import Forest
from peer.ranges.gardener import Gardener
from peer.ranges.heights import Heights
from peer.ranges.parenting import Parenting
from peer.ranges.reach import Reach
from peer.ranges.reader import RangeReader
from peer.ranges.scheme import RangeScheme
from peer.tasks import Tasks
from protocol.charter import Charter
from protocol.contact import Contact
from protocol.intervals import uncovered
from protocol.ranges import RANGE_KEYS

_LEAVE_S: Final = 3.0
_RESTORED_KEYS: Final = 16


class Ranges:
    def __init__(self, registry: Registry, overlay: Overlay, rng: random.Random) -> None:
        # No capacity: leaves are bounded, and their hashes spread them over the fleet.
        holder = Holder(registry, RANGE_KEYS, sys.maxsize)
        self.forest = forest = Forest(registry, holder)
        self.heights = heights = Heights(registry.ring)
        reach = Reach(forest, overlay.router)
        self.scheme = RangeScheme(forest, reach, heights)
        self.reader = RangeReader(forest, reach, heights)
        self._registry = registry
        self._overlay = overlay
        self._pruner = Pruner(forest, reach)
        self._parenting = Parenting(forest, reach, overlay.router)
        self._gardener = Gardener(forest, reach, overlay.router, self._parenting)
        self._janitor = Janitor(registry, holder, rng)
        self._sweeping: asyncio.Task[None] | None = None
        self._lost: tuple[Contact, ...] = ()
        self._tasks = Tasks()

    def start(self) -> None:
        registry, overlay = self._registry, self._overlay
        for part in (self._pruner, self._parenting, self._gardener):
            part.start()
        overlay.router.is_occupied = self.forest.nodes.__contains__
        overlay.table.watchers.append(self._wake_all)
        registry.watchers.append(self._on_charter)
        registry.confirmation_watchers.append(self._on_news)
        registry.ring.endpoint.link_watchers.append(self._doubt)
        self.forest.watchers.append(lambda node: self._keep_sweeping())
        self._tasks.spawn(self._parenting.keep_roots(), "keep roots")

    async def leave(self) -> None:
        await self._tasks.close()
        await self._overlay.leave()
        # If nobody took our labels, nobody is left to take the nodes.
        await self._gardener.leave(0 if self._overlay.table.labels else _LEAVE_S)

    # What makes a node look around

    def _wake_all(self) -> None:
        self._parenting.alarm.ring()
        for node in self.forest.nodes.values():
            node.alarm.ring()

    def _on_charter(self, old: Charter) -> None:
        charter = self._registry.current
        if charter.epoch != old.epoch:
            self._overlay.check_in()
        self._parenting.alarm.ring()
        changed = charter.retermed_since(old) if self.forest.nodes else []
        for node in self.forest.nodes.values():
            if uncovered([node.keys], changed) != [node.keys]:
                node.doubt()
            elif charter.definitions != old.definitions:
                node.alarm.ring()

    def _on_news(self) -> None:
        lost = [peer for peer in self._registry.lost if peer not in self._lost]
        self._lost = self._registry.lost
        for peer in lost:
            self._overlay.greeter.doubt(peer)
            self._doubt(peer)
        self._parenting.alarm.ring()

    def _doubt(self, peer: Contact) -> None:
        self._janitor.doubt(peer)
        for node in self.forest.nodes.values():
            if peer in node.children:
                node.doubt()

    # Entries that should go, or come back

    def _keep_sweeping(self) -> None:
        if self._sweeping is None:
            self._sweeping = self._tasks.spawn(self._sweep(), "sweep points")

    async def _sweep(self) -> None:
        janitor, holder = self._tasks.spawn(self._janitor.run(), "janitor"), self.forest.holder
        while self.forest.nodes:
            await asyncio.sleep(AUDIT_S)
            if keys := holder.shelf.no_longer_common()[:_RESTORED_KEYS]:
                holder.recall((key, key + 1) for key in keys)
        janitor.cancel()
        self._sweeping = None
