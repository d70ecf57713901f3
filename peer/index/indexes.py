"""This peer's part in the indexes as a whole: joining them, defining them, and writing to them."""

import asyncio
import random
from collections.abc import Collection, Sequence
from typing import Any, Final

import structlog

from peer.index.holder import serve
from peer.index.publisher import Publisher
from peer.index.registry import ROUND_S, Registry
from peer.index.scheme import Scheme
from peer.index.steward import Steward
from peer.resources.catalog import Catalog
from peer.resources.record import Record
from peer.resources.store import Store, StoreError
from peer.search.service import SearchService
from peer.tasks import Alarm, Backoff, Tasks
from protocol import limits
from protocol.charter import Charter, Definition

log = structlog.get_logger()

_WITHDRAW_S: Final = 1.0
_WRITE_S: Final = 3.0
_BYTES_A_SECOND: Final = 200_000
"""A large write is given longer to be indexed."""


class NotJoined(Exception):
    pass


class TooManyIndexes(Exception):
    pass


class Indexes:
    def __init__(
        self,
        registry: Registry,
        schemes: Sequence[Scheme[Any]],
        searches: SearchService,
        catalog: Catalog,
        store: Store,
        rng: random.Random,
    ) -> None:
        self.registry = registry
        self._publishers = [Publisher(registry, catalog, scheme) for scheme in schemes]
        self._steward = Steward(registry, self._publishers, searches, rng)
        self._holders = [scheme.holder for scheme in schemes]
        self._presence = searches.presence
        self._store = store
        self._saved: tuple[Definition, ...] = ()
        self._to_save = Alarm()
        self._tasks = Tasks()

    async def start(self) -> None:
        self._presence.admitted = False
        self._saved = tuple(await self._store.definitions())
        self.registry.absorb(Charter(definitions=self._saved))
        serve(self.registry.ring.endpoint, self._holders)
        self.registry.start()
        self._steward.start()
        for publisher in self._publishers:
            publisher.start()
        self.registry.watchers.append(lambda old: self._to_save.ring())
        self._tasks.spawn(self._steward.run(), "steward")
        self._tasks.spawn(self._keep_saving(), "save definitions")
        self._tasks.spawn(self._come_in(), "join the indexes")

    async def withdraw(self) -> None:
        """Stop answering, and take our entries back. Janitors get any that we do not."""
        self._presence.leaving = True
        if self._presence.admitted:
            for publisher in self._publishers:
                publisher.withdraw()
            await self._flush(_WITHDRAW_S)

    async def _flush(self, within_s: float) -> bool:
        return all(await asyncio.gather(*(each.flush(within_s) for each in self._publishers)))

    async def close(self) -> None:
        await self._tasks.close()

    async def _come_in(self) -> None:
        """See that the indexes cover our resources, or know that they do not."""
        registry, ring = self.registry, self.registry.ring
        await ring.joined.wait()
        await registry.get_briefed()
        self._tasks.spawn(registry.keep_petitioning(self._steward.hear), "petitions")
        for publisher in self._publishers:
            self._tasks.spawn(publisher.run(), "publisher")
        if not ring.founded:
            if not await self._flush(ring.tuning.patience_s):
                await registry.spread(registry.propose(Charter(roll_call=registry.stamp())))
            elif registry.trusted() != registry.current:
                # Some peers may still read from older deeds than the ones that we wrote to.
                await registry.spread(registry.propose(registry.current))
        self._presence.admitted = True
        log.info("ready")

    async def indexed(self, records: Collection[Record]) -> bool:
        """Wait, for a bounded time, until every asker's index has these, just written."""
        registry, clock = self.registry, self.registry.ring.endpoint.loop.time
        give_up_at = clock() + _WRITE_S + sum(len(each.json) for each in records) / _BYTES_A_SECOND
        backoff = Backoff(registry.ring.tuning.retry_s, registry.ring.tuning.patience_s)
        while registry.ring.member and not self._presence.leaving:
            confirmations = registry.confirmations.value
            shortfalls = []
            for publisher in self._publishers:
                if not await publisher.attempt(max(0.0, give_up_at - clock())):
                    return False
                shortfalls.append(await publisher.shortfall(records))
            if "cold" not in shortfalls:
                return not any(shortfalls) and not self._presence.leaving
            await registry.confirmations.reach(confirmations + 1, backoff.next())
        return False

    # Definitions

    def definitions(self) -> list[tuple[Definition, bool]]:
        """Each, and whether every owner has published for it."""
        ready = self.registry.ready_definitions()
        return [(each, each in ready) for each in self.registry.current.live_definitions()]

    async def define(self, name: str, spec: str) -> None:
        """Store a definition, or with an empty `spec` its deletion, and wait for it to spread."""
        registry = self.registry
        if not registry.briefed:
            # A stamp from our old charter could lose to a change that was made long ago.
            raise NotJoined("this peer has not joined a ring yet")
        others = {each.name: each.spec for each in registry.current.live_definitions()}
        if others.pop(name, "") == spec:
            return
        if spec and len(others) >= limits.DEFINITIONS:
            raise TooManyIndexes(f"a cluster has at most {limits.DEFINITIONS} index definitions")
        change = Charter(definitions=(Definition(name, registry.stamp(), spec),))
        await self._save(registry.current.merge(change).definitions)
        await registry.spread(registry.propose(change), ROUND_S)

    async def _keep_saving(self) -> None:
        while True:
            await self._to_save.sleep()
            try:
                await self._save(self.registry.current.definitions)
            except StoreError as error:
                log.warning("cannot store the index definitions", why=str(error))

    async def _save(self, definitions: tuple[Definition, ...]) -> None:
        if definitions != self._saved:
            await self._store.save_definitions(definitions)
            self._saved = definitions
