"""One peer, built from its parts. It runs unchanged on TCP and in the simulator."""

import asyncio
import random
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager

import structlog

from peer.index.indexes import Indexes
from peer.index.registry import Registry
from peer.kautz.overlay import Overlay
from peer.keywords.service import Keywords
from peer.net.endpoint import Endpoint
from peer.net.transport import Transport
from peer.planner.planner import Planner
from peer.ranges.service import Ranges
from peer.resources.catalog import Catalog
from peer.resources.store import Store, StoreError
from peer.ring.admission import Admission
from peer.ring.reunion import seek_lost
from peer.ring.rings import Rings
from peer.search.answer import Answer
from peer.search.request import SearchRequest
from peer.search.service import SearchService
from peer.tasks import Alarm
from peer.tuning import Tuning
from protocol.address import Address
from protocol.contact import Contact

log = structlog.get_logger()


class Node:
    def __init__(
        self,
        *,
        me: Contact,
        transport: Transport,
        store: Store,
        catalog: Catalog,
        rng: random.Random,
        seeds: Sequence[Address],
        tuning: Tuning,
    ) -> None:
        self.me = me
        self.catalog = catalog
        self.transport = transport
        self.counters = transport.counters
        self.endpoint = Endpoint(me, transport, tuning)
        self.rings = Rings(self.endpoint, rng, tuning)
        self.ring = self.rings.main
        self.table = self.ring.table
        self._store = store
        self._rng = rng
        self._admission = Admission(self.ring, seeds, rng)
        self.searches = SearchService(self.ring, catalog)
        registry = Registry(self.ring, self.searches.presence, rng)
        self.keywords = Keywords(self.rings, registry, rng)
        self.kautz = Overlay(self.ring, rng)
        self.ranges = Ranges(registry, self.kautz, rng)
        schemes = (self.keywords.scheme, self.ranges.scheme)
        self.indexes = Indexes(registry, schemes, self.searches, catalog, store, rng)
        self.planner = Planner(self.searches, registry, self.keywords.reader, self.ranges.reader)
        self._stopping: asyncio.Task[None] | None = None

    @property
    def ready(self) -> bool:
        return self.ring.member and self.searches.presence.serving

    async def start(self) -> None:
        """Returns at once. Joining goes on in the background, for as long as it takes."""
        ring = self.ring
        remembered = await self._store.known_peers()
        await self.start_services()
        ring.start(self._rng)
        self.kautz.keep()
        ring.tasks.spawn(self._admission.run(remembered), "admission")
        ring.tasks.spawn(seek_lost(ring), "seek lost peers")
        ring.tasks.spawn(self._remember_peers(remembered), "remember peers")

    async def start_services(self) -> None:
        """All but the upkeep of the ring and of DK, which the largest simulations do without."""
        await self.indexes.start()
        self.rings.start()
        self.keywords.start()
        self.kautz.start()
        self.ranges.start()
        await self.transport.start(self.me, self.endpoint)

    def search(self, request: SearchRequest) -> AbstractAsyncContextManager[Answer]:
        """Ask the fleet. Leaving the block ends the query. Raises Unsuitable or Overloaded."""
        return self.planner.search(request)

    async def failed(self) -> str:
        """Returns, with what the operator should do, if this peer must stop."""
        return await asyncio.shield(self._admission.expelled)

    async def stop(self) -> None:
        """Leave the ring and close the transport. The catalog and the store stay open."""
        if self._stopping is None:
            self._stopping = asyncio.create_task(self._stop(), name="stop")
        await asyncio.shield(self._stopping)

    async def _stop(self) -> None:
        await self.indexes.withdraw()
        await asyncio.gather(self.keywords.leave(), self.ranges.leave())
        await self.indexes.close()
        await self.ring.leave()
        await self.searches.close()
        await self.kautz.close()
        await self.rings.detector.close()
        self.endpoint.close()
        await self.transport.close()

    async def _remember_peers(self, saved: Sequence[Contact]) -> None:
        """After a restart these lead back to the ring, even if every seed has gone."""
        ring, changed = self.ring, Alarm()
        ring.watchers.append(changed.ring)
        while True:
            await changed.sleep()
            near = [*ring.table.successors, *filter(None, [ring.table.predecessor])]
            known = list(dict.fromkeys([*near, *ring.absences.unreachable()[-len(near) - 8 :]]))
            if ring.member and known != saved:
                try:
                    await self._store.save_known_peers(known)
                    saved = known
                except StoreError as error:
                    log.warning("cannot remember peers", why=str(error))
                await asyncio.sleep(ring.tuning.heartbeat_s)
