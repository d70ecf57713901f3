"""Ranked queries on a BK tree, which the paper leaves as future work.

Nodes and owners wait in one queue, by the best rank that anything in their box could have. The
search takes from the front, and ends when the last result in hand beats all that is left.
"""

import asyncio
import heapq
from collections.abc import Sequence
from itertools import count
from typing import Final, NamedTuple

from peer.index.owners import Owners
from peer.ranges.walk import Walk
from peer.search.asker import Asker
from protocol.axes import ABSENT, LOWEST
from protocol.contact import Contact
from protocol.messages.ranges import Descended, Link
from protocol.query import Ranking
from protocol.query.ranking import UNRANKED, SortKey
from protocol.ranges import Window, tree_and_place
from protocol.zcurve import Box

_NODES_BEFORE_WIDENING: Final = 8


class _Lead(NamedTuple):
    best: SortKey
    order: int
    walk: Walk
    target: Link | Contact | None
    """None stands for the unlisted owners of a point that has too many."""


class BestFirst:
    def __init__(self, asker: Asker, window: Window, ranking: Ranking, owners: Owners) -> None:
        self.asked: dict[Contact, None] = {}
        self._asker = asker
        self._window = window
        self._ranking = ranking
        self._owners = owners
        self._queue: list[_Lead] = []
        self._order = count()

    @property
    def proven(self) -> bool:
        """Whether the results in hand beat whatever has no number to be ranked by."""
        return self._asker.harvest.beats(UNRANKED)

    async def run(self, walks: Sequence[Walk]) -> None:
        starts = await asyncio.gather(*(walk.locate() for walk in walks))
        for walk, links in zip(walks, starts, strict=True):
            self._queue_nodes(walk, links)
        opened = 0
        while self._queue and not any(walk.flaw for walk in walks):
            best, _, walk, target = self._queue[0]
            if self._asker.harvest.beats(best):
                return
            if target is None:
                walk.fail("common")
            elif isinstance(target, Link):
                # One at a time visits the fewest. A search that drags on takes more, to end sooner.
                leads = self._take(Link, 1 + opened // _NODES_BEFORE_WIDENING)
                await asyncio.gather(*map(self._open, leads))
                opened += len(leads)
            else:
                await self._ask_owners()

    def _take(self, kind: type, most: int) -> list[_Lead]:
        queue, leads = self._queue, list[_Lead]()
        while queue and len(leads) < most and isinstance(queue[0].target, kind):
            if self._asker.harvest.beats(queue[0].best):
                break
            if (lead := heapq.heappop(queue)).target not in self.asked:
                leads.append(lead)
        return leads

    async def _open(self, lead: _Lead) -> None:
        assert isinstance(lead.target, Link)
        [reply] = await lead.walk.descend([lead.target], 0, points=True)
        self._queue_nodes(lead.walk, reply.rest)
        self._queue_owners(lead.walk, reply)

    async def _ask_owners(self) -> None:
        leads = self._take(Contact, max(self._asker.request.want or 1, len(self.asked)))
        wave = dict.fromkeys(lead.target for lead in leads if isinstance(lead.target, Contact))
        self.asked |= wave
        await self._owners.ask(wave, "owners")
        await self._asker.acknowledged()

    def _queue_nodes(self, walk: Walk, links: Sequence[Link]) -> None:
        curve = self._window.source.curve
        for link in links:
            self._push(self._best_in(walk, curve.box(link.prefix, len(walk.box))), walk, link)

    def _queue_owners(self, walk: Walk, leaf: Descended) -> None:
        curve = self._window.source.curve
        for key, positions, common in leaf.entries:
            best = self._best_in(walk, curve.box_at(tree_and_place(key)[1], len(walk.box)))
            for position in positions:
                self._push(best, walk, leaf.owners[position])
            if common:
                self._push(best, walk, None)

    def _push(self, best: SortKey, walk: Walk, target: Link | Contact | None) -> None:
        # Without a test on the index, not all that is unranked is in it, so none of it can help.
        if best != UNRANKED or self._window.tests:
            heapq.heappush(self._queue, _Lead(best, next(self._order), walk, target))

    def _best_in(self, walk: Walk, box: Box) -> SortKey:
        index, ranges = self._window.source, {}
        for axis, (first, last) in zip(index.axes, box, strict=True):
            if axis.path in self._ranking.paths:
                if last == ABSENT:
                    return UNRANKED
                lowest = LOWEST if walk.of_lists else first
                ranges[axis.path] = axis.values(lowest, last, index.curve.cells)
        return self._ranking.best_key(ranges)
