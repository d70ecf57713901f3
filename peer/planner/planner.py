"""Choosing a route for each query, and another when the first one fails.

`auto` takes whichever is expected to send the fewest messages. That is only a guess, so where the
ring looks cheaper than an index, it is tried for no more than the index would cost.
"""

import asyncio
import math
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Final

from peer.index.owners import Owners
from peer.index.registry import Registry
from peer.keywords.reader import KeywordReader
from peer.planner.advice import advise
from peer.planner.by_index import IndexSearch, Route
from peer.planner.estimates import Estimates, Experience, Readers
from peer.planner.hints import Hinter
from peer.ranges.reader import RangeReader
from peer.search.answer import Answer
from peer.search.asker import Asker
from peer.search.request import Gap, Option, SearchRequest, Unsuitable
from peer.search.ring_search import search_ring, try_ring
from peer.search.search import Driver
from peer.search.service import SearchService
from protocol import limits
from protocol.query import Prepared, prepare

_COLD_WAIT_S: Final = 1.0
"""How long a query that insists on an index gives a handover or a recovery to finish."""
_SLOW_SHARE: Final = 0.3
_SLOW_S: Final = 5.0
"""`auto` gives an index that share of its time, and no more than this."""
_EVEN: Final = 3
"""Messages. An index wakes fewer peers, so the ring must save more than these."""

_UNSUITABLE: Final = {
    "keyword": "the keyword strategy needs a test that every match must pass, of the form PATH == "
    f"VALUE or PATH in [...] with at most {limits.KEYWORD_LOOKUPS} values; the path must be "
    f"top-level with a boolean or a string of up to {limits.KEYWORD_VALUE_BYTES} bytes, or have a "
    "keyword index defined",
    "range": "the range strategy needs a range index, and either a test that every match must "
    "pass, which compares one of its attributes with a number, or 'want' and an order by its "
    "attributes; GET /v1/indexes lists the indexes",
}


class Planner:
    def __init__(
        self,
        searches: SearchService,
        registry: Registry,
        keywords: KeywordReader,
        ranges: RangeReader,
    ) -> None:
        self._experience = Experience(searches.station)
        self._searches = searches
        self._registry = registry
        self._readers = Readers(keywords, ranges)
        self._hinter = Hinter(searches)

    def search(self, request: SearchRequest) -> AbstractAsyncContextManager[Answer]:
        """Raises Unsuitable or Overloaded."""
        if request.subject != "resources":
            return self._searches.search(request, search_ring)
        question = prepare(request.question)
        driver = self._choose(request, question)

        async def drive(asker: Asker) -> None:
            await driver(asker)
            if request.hints and asker.proven:
                await self._hinter.explain(asker, question)

        return self._searches.search(request, drive)

    def _choose(self, request: SearchRequest, question: Prepared) -> Driver:
        if request.strategy not in ("auto", "keyword", "range"):
            return search_ring
        station, registry = self._searches.station, self._registry
        estimates = Estimates(station, self._readers, self._experience, question, request.want)
        search = IndexSearch(registry, self._readers, estimates, question, request)
        routes = search.routes(registry.current.definitions)
        if request.strategy == "auto":
            return partial(self._auto, question, estimates, search, routes)
        if not routes:
            raise Unsuitable(_UNSUITABLE[request.strategy])
        return partial(self._insist, search, routes[0])

    def _owners(self, asker: Asker) -> Owners:
        asker.lost_elsewhere = self._registry.lost
        asker.expect_gaps(lambda: [Gap("index", "the index did not answer in time")])
        return Owners(asker, self._registry.lost)

    async def _insist(self, search: IndexSearch, route: Route, asker: Asker) -> None:
        asker.log.plan = str(route)
        owners, wait_s = self._owners(asker), min(_COLD_WAIT_S, asker.request.timeout_s / 2)
        await search.ask_remembered(asker, owners, route)
        found = await search.find_owners(asker, owners, wait_s=wait_s)
        asker.strategy, asker.log.plan = asker.request.strategy, str(search.taken or route)
        await owners.ask(search.partial_owners() if isinstance(found, Gap) else found, "owners")
        if isinstance(found, Gap):
            asker.expect_gaps(lambda: [found])
            await asker.acknowledged()
        asker.conclude([found] if isinstance(found, Gap) else await owners.account_for(found))

    async def _auto(
        self,
        question: Prepared,
        estimates: Estimates,
        search: IndexSearch,
        routes: list[Route],
        asker: Asker,
    ) -> None:
        log = asker.log
        ring = estimates.ring(routes[0].sources if routes else [])
        log.options = [
            Option(route.strategy, route.cost) for route in routes if route.cost < math.inf
        ]
        log.options.append(Option("dynamic", ring))
        if asker.request.explain:
            log.advice = advise(question, asker.request.want, self._registry)
        try:
            if not routes:
                await search_ring(asker, because="no index serves this query")
            elif because := await self._try_index(estimates, search, routes[0], ring, asker):
                asker.start_afresh()
                await search_ring(asker, because=because)
        finally:
            if not question.ranking and asker.proven:
                estimates.learn_density(asker.answer.found, estimates.peers)
            elif asker.answer.satisfied and asker.strategy == "dynamic" and log.waves:
                asked = 1 + sum(wave.peers_expected for wave in log.waves)
                estimates.learn_density(asker.answer.found, asked)

    async def _try_index(
        self, estimates: Estimates, search: IndexSearch, route: Route, ring: float, asker: Asker
    ) -> str:
        """Returns why the ring must be searched, or nothing if the query has ended."""
        log, everyone = asker.log, 2 * (estimates.peers - 1) + _EVEN
        why = f"expected messages are {route.cost:.0f}, against {ring:.0f} on the ring"
        if route.cost > ring:
            why += ", and it wakes fewer peers"
        if estimates.peers == 1:
            return "this peer is alone"
        if route.cost > max(everyone, ring + _EVEN):
            return f"the {route.strategy} index would take more messages than asking every peer"
        if asker.enough and route.cost > ring + _EVEN:
            log.plan = (
                f"matches seem common, so ask a few peers at random: expected messages are "
                f"{ring:.0f}, against {route.cost:.0f} by the {route.strategy} index"
            )
            if await try_ring(asker, asker.enough, route.cost / 2):
                return ""
            why = "a few peers at random did not have enough"
        asker.strategy, log.plan = route.strategy, f"{route}: {why}"
        owners = self._owners(asker)
        try:
            async with asyncio.timeout(min(_SLOW_S, _SLOW_SHARE * asker.request.timeout_s)):
                await search.ask_remembered(asker, owners, route)
                most = max(everyone, route.cost)
                found = await search.find_owners(asker, owners, wait_s=0, most=most)
        except TimeoutError:
            search.note_slowness()
            return f"the {route.strategy} index was slow"
        if isinstance(found, Gap):
            return found.message
        if search.taken and search.taken.sources != route.sources:
            log.plan = f"{search.taken}: a cheaper way could not be used"
        await owners.ask(found, "owners")
        gaps = await owners.account_for(found)
        if gaps and gaps[0].reason == "healing":
            return gaps[0].message
        asker.conclude(gaps)
        return ""
