"""How an asker reads a range index."""

import asyncio
import math
from collections.abc import Sequence
from typing import Final

from peer.index.owners import Owners
from peer.index.scheme import Reading
from peer.ranges.best_first import BestFirst
from peer.ranges.forest import Forest
from peer.ranges.heights import Heights
from peer.ranges.reach import Reach
from peer.ranges.walk import Walk
from peer.search.asker import Asker
from peer.search.request import Gap
from protocol.query import Ranking
from protocol.ranges import RangeIndex, Window, range_indexes
from protocol.zcurve import is_empty

_GROWTH: Final = 4
"""Of the leaves that are visited, each time that they were not enough."""


class RangeReader:
    def __init__(self, forest: Forest, reach: Reach, heights: Heights) -> None:
        self._forest = forest
        self._reach = reach
        self._heights = heights
        self._registry = forest.registry

    def expected_messages(self, window: Window, share: float) -> float:
        """To locate a window, and to read this share of the tree there."""
        curve, peers = self._forest.curve, self._registry.ring.table.size_estimate
        if is_empty(window.box):
            return 0
        height = self._heights.of(window.source.tree)
        start = min(height, len(curve.common_prefix(window.box)))
        leaves = min(curve.base**height, peers) * share
        nodes = 1 + height - start + leaves * curve.base / (curve.base - 1)
        probes = min(start + 1, curve.base)
        return 2 * (probes * math.log(peers, curve.base) + min(nodes, curve.base**height))

    async def read(self, asker: Asker, window: Window, owners: Owners) -> Reading:
        """If the query can have enough, owners are asked on the way."""
        if not self._is_ready(window.source):
            return _building(window.source)
        walks = self._walks(asker, window)
        await asyncio.gather(*(self._visit(asker, walk, owners) for walk in walks))
        return _together(walks)

    async def read_best(
        self, asker: Asker, window: Window, ranking: Ranking, owners: Owners
    ) -> Reading:
        """Ask owners until nobody else can have one of the best."""
        if not self._is_ready(window.source):
            return _building(window.source)
        walks = self._walks(asker, window)
        search = BestFirst(asker, window, ranking, owners)
        await search.run(walks)
        reading = _together(walks)._replace(owners=list(search.asked))
        if reading.gap or window.tests or search.proven:
            return reading
        why = f"the range index {window.source.name!r} has too few matches, and lists none that"
        return Reading(reading.owners, Gap("index", f"{why} lack its numbers"), lasting=True)

    def _is_ready(self, index: RangeIndex) -> bool:
        return index in range_indexes(self._registry.ready_definitions(), index.curve.base)

    def _walks(self, asker: Asker, window: Window) -> list[Walk]:
        """A write to a tree of lists counts as indexed only once every peer has a term for it."""
        forest, index = self._forest, window.source
        return [
            Walk(forest, self._reach, self._heights, asker, window, tree, box)
            for tree, box in window.boxes()
            if tree == index.tree or forest.has_term(tree)
        ]

    async def _visit(self, asker: Asker, walk: Walk, owners: Owners) -> None:
        frontier, leaves = await walk.locate(), 1 if asker.enough else None
        while frontier:
            links = frontier[:leaves]
            replies = await walk.descend(links, leaves and leaves // len(links))
            frontier = [link for reply in replies for link in reply.rest] + frontier[len(links) :]
            if leaves:
                await owners.ask([each for reply in replies for each in reply.owners], "owners")
                leaves *= _GROWTH


def _building(index: RangeIndex) -> Reading:
    return Reading((), Gap("index", f"the range index {index.name!r} is being built"))


def _together(walks: Sequence[Walk]) -> Reading:
    return Reading.together([walk.reading() for walk in walks])
