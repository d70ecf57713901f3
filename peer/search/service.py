"""A peer's part in searches: its own, and other peers'."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

from peer.resources.catalog import Catalog
from peer.ring.chord import Ring
from peer.search.answer import Answer
from peer.search.asker import Asker
from peer.search.request import Overloaded, SearchRequest
from peer.search.ring_search import search_ring
from peer.search.scan import Scanner
from peer.search.station import Station, Subject
from peer.search.visit import Visit
from protocol import limits
from protocol.contact import Contact
from protocol.messages.link import BUSY, ENOUGH
from protocol.messages.search import Hits, Query

Driver = Callable[[Asker], Awaitable[None]]


class SearchService:
    def __init__(self, ring: Ring, catalog: Catalog) -> None:
        self.station = Station(ring, catalog, Scanner(ring.me, catalog))
        self.presence = self.station.presence
        self._endpoint = ring.endpoint
        self._asking = 0
        ring.endpoint.handle(Query, self._on_query)
        ring.endpoint.handle(Hits, self._on_hits)

    async def close(self) -> None:
        await self.station.tasks.close()

    def serve(self, subject: str, answer: Subject) -> None:
        self.station.subjects[subject] = answer

    @contextlib.asynccontextmanager
    async def search(self, request: SearchRequest, driver: Driver) -> AsyncIterator[Answer]:
        """A user's query. Raises Overloaded."""
        if self._asking >= limits.QUERIES_IN_FLIGHT:
            raise Overloaded(f"this peer is running {limits.QUERIES_IN_FLIGHT} queries already")
        self._asking += 1
        try:
            with self._run(request, driver, serving=self.presence.serving) as answer:
                yield answer
        finally:
            self._asking -= 1

    def broadcast(
        self, request: SearchRequest, driver: Driver = search_ring
    ) -> contextlib.AbstractContextManager[Answer]:
        """One of the peers' own, which no limit on users' queries counts."""
        return self._run(request, driver, serving=True)

    @contextlib.contextmanager
    def _run(self, request: SearchRequest, driver: Driver, *, serving: bool) -> Iterator[Answer]:
        asker, joined = Asker(self.station, request), serving and self.station.ring.member

        async def drive() -> None:
            with contextlib.suppress(TimeoutError):
                await (driver(asker) if joined else asker.search_self())

        def conclude(task: asyncio.Task[None]) -> None:
            timer.cancel()
            asker.close()
            error = None if task.cancelled() else task.exception()
            asker.answer.end(error or asker.outcome(joined=joined))

        work = self.station.tasks.spawn(drive(), "search")
        timer = self._endpoint.loop.call_at(asker.deadline, work.cancel)
        asker.on_enough = work.cancel
        work.add_done_callback(conclude)
        try:
            yield asker.answer
        finally:
            work.cancel()

    def _on_query(self, sender: Contact, call: int, query: Query) -> None:
        if not self.station.ring.serves(sender, call):
            return
        if len(self.station.inboxes) >= limits.VISITS_IN_FLIGHT:
            self._endpoint.refuse(sender, call, BUSY)
        else:
            Visit(self.station, sender, call, query).start()

    def _on_hits(self, sender: Contact, call: int, hits: Hits) -> None:
        def resume(more: bool) -> None:
            if more:
                self._endpoint.reply(sender, call)
            else:
                self._endpoint.refuse(sender, call, ENOUGH)

        if inbox := self.station.inboxes.get(hits.inbox):
            inbox.take(hits.batches, hits.hops, resume)
        else:
            resume(False)
