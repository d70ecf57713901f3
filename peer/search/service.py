"""A peer's part in searches: its own, and other peers'."""

from peer.resources.catalog import Catalog
from peer.ring.chord import Ring
from peer.search.request import SearchRequest
from peer.search.ring_search import search_ring
from peer.search.scan import Scanner
from peer.search.search import Driver, Search
from peer.search.station import Station, Subject
from peer.search.visit import Visit
from protocol import limits
from protocol.contact import Contact
from protocol.messages.link import BUSY, ENOUGH
from protocol.messages.search import Hits, Query


class SearchService:
    def __init__(self, ring: Ring, catalog: Catalog) -> None:
        self.station = Station(ring, catalog, Scanner(ring.me, catalog))
        self.presence = self.station.presence
        self._endpoint = ring.endpoint
        self._asking: set[Search] = set()
        ring.endpoint.handle(Query, self._on_query)
        ring.endpoint.handle(Hits, self._on_hits)

    async def close(self) -> None:
        await self.station.tasks.close()

    def serve(self, subject: str, answer: Subject) -> None:
        self.station.subjects[subject] = answer

    def search(self, request: SearchRequest, driver: Driver) -> Search:
        """A user's query. Entering it raises Overloaded."""
        return Search(self.station, request, driver, self._asking)

    def broadcast(self, request: SearchRequest, driver: Driver = search_ring) -> Search:
        """One of the peers' own, which no limit on users' queries counts."""
        return Search(self.station, request, driver, None)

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
