"""A peer's part in searches: its own, and other peers'."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Final

from peer.resources.catalog import Catalog
from peer.ring.chord import Ring
from peer.search.answer import Answer
from peer.search.asker import Asker
from peer.search.dq_dht import dq_dht
from peer.search.dynamic import dynamic
from peer.search.request import Overloaded, SearchRequest, Strategy
from peer.search.scan import Scanner
from peer.search.station import Station
from peer.search.visit import Visit
from protocol import limits
from protocol.contact import Contact
from protocol.messages.link import BUSY, ENOUGH
from protocol.messages.search import Hits, Query

_DIRECT_OWNERS: Final = 200
"""Hits come direct up to this `want`. Each new owner costs the asker a connection."""


class SearchService:
    def __init__(self, ring: Ring, catalog: Catalog) -> None:
        self._station = Station(ring, catalog, Scanner(ring.me, catalog))
        self._endpoint = ring.endpoint
        self._asking = 0
        ring.endpoint.handle(Query, self._on_query)
        ring.endpoint.handle(Hits, self._on_hits)

    async def close(self) -> None:
        await self._station.tasks.close()

    @contextlib.asynccontextmanager
    async def search(self, request: SearchRequest) -> AsyncIterator[Answer]:
        if self._asking >= limits.QUERIES_IN_FLIGHT:
            raise Overloaded(f"this peer is running {limits.QUERIES_IN_FLIGHT} queries already")
        strategy: Strategy = "dynamic" if request.strategy == "auto" else request.strategy
        want, joined = request.want, self._station.ring.member
        in_waves = want is not None and strategy != "broadcast"
        direct = in_waves and (strategy == "dq-dht" or (want or 0) <= _DIRECT_OWNERS)
        asker = Asker(self._station, request, direct=direct)

        def conclude(task: asyncio.Task[None]) -> None:
            timer.cancel()
            asker.close()
            error = None if task.cancelled() else task.exception()
            plan = _describe(strategy, want if in_waves else None)
            asker.answer.end(error or asker.outcome(strategy, plan, joined=joined))

        work = self._station.tasks.spawn(_run(asker, strategy, joined), "search")
        timer = self._endpoint.loop.call_at(asker.deadline, work.cancel)
        asker.on_enough = work.cancel
        work.add_done_callback(conclude)
        self._asking += 1
        try:
            yield asker.answer
        finally:
            self._asking -= 1
            work.cancel()

    def _on_query(self, sender: Contact, call: int, query: Query) -> None:
        if not self._station.ring.serves(sender, call):
            return
        if len(self._station.inboxes) >= limits.VISITS_IN_FLIGHT:
            self._endpoint.refuse(sender, call, BUSY)
        else:
            Visit(self._station, sender, call, query).start()

    def _on_hits(self, sender: Contact, call: int, hits: Hits) -> None:
        def resume(more: bool) -> None:
            if more:
                self._endpoint.reply(sender, call)
            else:
                self._endpoint.refuse(sender, call, ENOUGH)

        if inbox := self._station.inboxes.get(hits.inbox):
            inbox.take(hits.batches, hits.hops, resume)
        else:
            resume(False)


async def _run(asker: Asker, strategy: Strategy, joined: bool) -> None:
    want = asker.request.want
    with contextlib.suppress(TimeoutError):
        if joined and (want is None or strategy == "broadcast"):
            asker.ask_everyone()
        await asker.search_self()
        if not joined or asker.answer.full:
            return
        if want is not None and strategy == "dynamic":
            await dynamic(asker, want)
        elif want is not None and strategy == "dq-dht":
            await dq_dht(asker, want)
        await asker.prove()


def _describe(strategy: Strategy, want: int | None) -> str:
    if want is None:
        return "ask every peer at once"
    unit = "finger subtrees" if strategy == "dq-dht" else "arcs of the ring"
    return f"ask this peer, then {unit} in waves until {want} have been found"
