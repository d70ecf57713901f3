"""One query by way of the indexes: read the cheapest cover, and find out whom to ask."""

import asyncio
import math
from collections.abc import Hashable, Sequence
from typing import Final, NamedTuple

from peer.index.owners import Owners
from peer.index.registry import Registry
from peer.index.scheme import Reading
from peer.planner.estimates import Estimates, Readers
from peer.search.asker import Asker
from peer.search.request import Gap, Lookup, SearchRequest, Strategy
from peer.tasks import Backoff
from protocol.charter import Definition
from protocol.contact import Contact
from protocol.cover import Menu, Source, describe
from protocol.keywords import Pair, defined_paths
from protocol.query import Prepared, conjuncts
from protocol.ranges import Window, range_indexes

_SOURCES_NAMED: Final = 3


class Route(NamedTuple):
    cost: float
    sources: list[Source]
    best_first: bool = False
    """The one source is a window, to be read in the order of the query's ranking."""

    @property
    def strategy(self) -> Strategy:
        return "range" if any(isinstance(each, Window) for each in self.sources) else "keyword"

    def __str__(self) -> str:
        steps = [
            f"read {describe(each)} in the range index {each.source.name!r}"
            if isinstance(each, Window)
            else f"look up {describe(each)} in the keyword index"
            for each in self.sources[:_SOURCES_NAMED]
        ]
        if more := self.sources[_SOURCES_NAMED:]:
            steps.append(f"{len(more)} more")
        order = ", best first" * self.best_first
        return f"{', '.join(steps) or 'look up nothing'}{order}, and ask the owners"


class IndexSearch:
    def __init__(
        self,
        registry: Registry,
        readers: Readers,
        estimates: Estimates,
        question: Prepared,
        request: SearchRequest,
    ) -> None:
        self.taken: Route | None = None
        """The last that was tried."""
        self._registry = registry
        self._readers = readers
        self._estimates = estimates
        self._question = question
        self._request = request
        self._useless: dict[Hashable, Reading] = {}
        """The sources that cannot complete this query, with what they did say."""

    # Choosing

    def routes(self, definitions: tuple[Definition, ...], kinds: Strategy) -> list[Route]:
        """Those that these definitions allow, cheapest first."""
        base, where = self._registry.ring.tuning.kautz_base, self._question.question.where
        ranges = range_indexes(definitions, base) if kinds != "keyword" else ()
        menu = Menu(defined_paths(definitions) if kinds != "range" else None, ranges)
        routes = [Route(*cover)] if (cover := menu.cheapest(where, self._cost)) else []
        ranking, want = self._question.ranking, self._request.want
        for index in ranges if ranking and want else ():
            if ranking and want and {*ranking.paths} <= {axis.path for axis in index.axes}:
                window = index.window(conjuncts(where))
                useless = self._estimates.ranking_key in self._useless
                cost = math.inf if useless else self._estimates.best_first(window, want)
                routes.append(Route(cost, [window], best_first=True))
        return sorted(routes, key=lambda route: route.cost)

    def _cost(self, source: Source) -> float:
        if source.key in self._useless:
            return math.inf
        # What was too common a while ago may not be now, so it is only a last resort.
        return min(self._estimates.source(source), 4.0 * self._estimates.peers + 1000)

    def _keys(self, route: Route) -> list[Hashable]:
        if route.best_first:
            return [self._estimates.ranking_key]
        return [source.key for source in route.sources]

    # Running

    async def find_owners(
        self, asker: Asker, owners: Owners, *, wait_s: float, most: float = math.inf
    ) -> list[Contact] | Gap:
        """Waits up to `wait_s` for a cold index, and tries no route that costs over `most`."""
        registry, kinds = self._registry, self._request.strategy
        clock, tuning = asker.ring.endpoint.loop.time, asker.ring.tuning
        give_up_at, backoff = clock() + wait_s, Backoff(tuning.retry_s / 8, tuning.patience_s / 2)
        gap = Gap("index", "the index is being built")
        while True:
            for route in self.routes(registry.ready_definitions(), kinds)[:1]:
                hopeless = [self._useless[key] for key in self._keys(route) if key in self._useless]
                if hopeless or route.cost > most:
                    gap = next((each.gap for each in hopeless if each.gap), gap)
                    if [route] == self.routes(registry.current.definitions, kinds)[:1]:
                        return gap
                    continue
                asker.strategy, self.taken = route.strategy, route
                readings = await self._read(asker, owners, route)
                if not (gaps := [each.gap for each in readings if each.gap]):
                    return _owners_in(readings)
                gap = gaps[0]
                if any(each.lasting for each in readings):
                    if asker.enough:
                        await owners.ask(_owners_in(readings), "owners")
                    break
            else:
                if clock() + backoff.pause_s > give_up_at:
                    return gap
                await backoff.wait()

    def partial_owners(self) -> list[Contact]:
        return _owners_in(list(self._useless.values()))

    async def ask_remembered(self, asker: Asker, owners: Owners, route: Route) -> None:
        for pair in route.sources if asker.enough else ():
            if isinstance(pair, Pair) and (last := self._readers.keywords.remembered(pair)):
                if last.owners:
                    asker.note_lookup(Lookup(describe(pair), "remembered", (), len(last.owners)))
                await owners.ask(last.owners, "remembered")

    async def _read(self, asker: Asker, owners: Owners, route: Route) -> Sequence[Reading]:
        keywords, ranges = self._readers
        ranking = self._question.ranking if route.best_first else None

        async def read(source: Source) -> Reading:
            if isinstance(source, Pair):
                return await keywords.read(asker, source)
            if ranking is not None:
                return await ranges.read_best(asker, source, ranking, owners)
            return await ranges.read(asker, source, owners)

        if len(route.sources) == 1:
            readings = [await read(route.sources[0])]
        else:
            readings = await asyncio.gather(*map(read, route.sources))
        for key, reading in zip(self._keys(route), readings, strict=True):
            if reading.lasting:
                self._useless[key] = reading
            if reading.lasting or not reading.gap:
                known = math.inf if reading.lasting else len(reading.owners)
                self._estimates.experience.owners[key] = known
        return readings


def _owners_in(readings: Sequence[Reading]) -> list[Contact]:
    return list(dict.fromkeys(owner for reading in readings for owner in reading.owners))
