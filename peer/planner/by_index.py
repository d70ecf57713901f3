"""One query by way of the indexes: read the cheapest cover, and find out whom to ask."""

import asyncio
import math
from collections.abc import Hashable
from typing import Final, NamedTuple

from peer.index.owners import Owners
from peer.index.publisher import LINGER_S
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
        self._routes: tuple[Hashable, list[Route]] | None = None
        self._last_resort = 4.0 * estimates.peers + 1000
        """The cost of what was too common a while ago, and may not be now."""

    # Choosing

    def routes(self, definitions: tuple[Definition, ...]) -> list[Route]:
        """Those that these definitions allow, cheapest first."""
        basis = definitions, len(self._useless)
        if self._routes is None or self._routes[0] != basis:
            self._routes = basis, self._find_routes(definitions)
        return self._routes[1]

    def _find_routes(self, definitions: tuple[Definition, ...]) -> list[Route]:
        kinds = self._request.strategy
        base, where = self._registry.ring.tuning.kautz_base, self._question.question.where
        ranges = range_indexes(definitions, base) if kinds != "keyword" else ()
        menu = Menu(defined_paths(definitions) if kinds != "range" else None, ranges)
        routes = [Route(*cover)] if (cover := menu.cheapest(where, self._cost)) else []
        ranking, want = self._question.ranking, self._request.want
        if ranking and want:
            windows = [
                index.window(conjuncts(where))
                for index in ranges
                if {*ranking.paths} <= {axis.path for axis in index.axes}
            ]
            routes += [Route(self._cost_best_first(it, want), [it], True) for it in windows]
        return sorted(routes, key=lambda route: route.cost)

    def _cost(self, source: Source) -> float:
        if source.key in self._useless:
            return math.inf
        return min(self._estimates.source(source), self._last_resort)

    def _cost_best_first(self, window: Window, want: int) -> float:
        if self._estimates.ranking_key in self._useless:
            return math.inf
        return min(self._estimates.best_first(window, want), self._last_resort)

    def _keys(self, route: Route) -> list[Hashable]:
        if route.best_first:
            return [self._estimates.ranking_key]
        return [source.key for source in route.sources]

    # Running

    async def find_owners(
        self, asker: Asker, owners: Owners, *, wait_s: float, most: float = math.inf
    ) -> list[Contact] | Gap:
        """Waits up to `wait_s` for a cold index, and tries no route that costs over `most`."""
        clock, tuning = asker.ring.endpoint.loop.time, asker.ring.tuning
        give_up_at, backoff = clock() + wait_s, Backoff(tuning.retry_s / 8, tuning.patience_s / 2)
        gap = Gap("index", "the index is being built")
        while True:
            if route := self._best(self._registry.ready_definitions(), most):
                asker.strategy, self.taken = route.strategy, route
                reading = await self._read(asker, owners, route)
                if reading.gap is None:
                    return list(reading.owners)
                gap = reading.gap
                if reading.lasting:
                    await owners.ask(reading.owners if asker.enough else (), "owners")
                    continue
            elif not self._best(self._registry.current.definitions, most):
                return gap
            if clock() + backoff.pause_s > give_up_at:
                return gap
            await backoff.wait()

    def _best(self, definitions: tuple[Definition, ...], most: float) -> Route | None:
        routes = self.routes(definitions)
        return next(
            (route for route in routes if route.cost <= most and route.cost < math.inf), None
        )

    def partial_owners(self) -> list[Contact]:
        return list(Reading.together(list(self._useless.values())).owners)

    async def ask_remembered(self, asker: Asker, owners: Owners, route: Route) -> None:
        for pair in route.sources if asker.enough else ():
            if isinstance(pair, Pair) and (last := self._readers.keywords.remembered(pair)):
                if last.owners:
                    asker.note_lookup(Lookup(describe(pair), "remembered", (), len(last.owners)))
                await owners.ask(last.owners, "remembered")

    async def _read(self, asker: Asker, owners: Owners, route: Route) -> Reading:
        keywords, ranges = self._readers
        ranking = self._question.ranking if route.best_first else None

        async def read(source: Source) -> Reading:
            if isinstance(source, Pair):
                return await keywords.read(asker, source, only=len(route.sources) == 1)
            if ranking is not None:
                return await ranges.read_best(asker, source, ranking, owners)
            return await ranges.read(asker, source, owners)

        clock = asker.ring.endpoint.loop.time
        began = clock()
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
        if clock() - began >= LINGER_S:
            why = f"reading the index took over {LINGER_S:g} s, so updates may have slipped past"
            readings.append(Reading((), Gap("index", why)))
        return Reading.together(readings)

    def note_slowness(self) -> None:
        """A ranking that drags on has few matches, and would again."""
        if self.taken and self.taken.best_first:
            self._estimates.experience.owners[self._estimates.ranking_key] = math.inf
