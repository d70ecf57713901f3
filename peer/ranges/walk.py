"""One query's way through one tree, and its account of it."""

import asyncio
from collections.abc import Iterable, Sequence
from typing import Final

from peer.index.scheme import Reading
from peer.net.endpoint import CallFailed
from peer.ranges.descent import descend, worst_flaw
from peer.ranges.forest import Forest
from peer.ranges.heights import Heights
from peer.ranges.locate import PATTERNS
from peer.ranges.reach import Reach
from peer.search.asker import Asker
from peer.search.request import Descent, Gap, Probe
from protocol.contact import Contact
from protocol.cover import describe
from protocol.messages.ranges import MAX_TRACED, Descend, Descended, Flaw, Link
from protocol.ranges import Window, is_of_lists, key_of
from protocol.zcurve import Box

_FLAWS: Final[dict[Flaw, str]] = {
    "cold": "is being rebuilt around",
    "unreachable": "cannot be reached for",
    "common": "leaves to the ring a point with very many owners in",
}


class Walk:
    def __init__(
        self,
        forest: Forest,
        reach: Reach,
        heights: Heights,
        asker: Asker,
        window: Window,
        tree: int,
        box: Box,
    ) -> None:
        self.tree = tree
        self.box = box
        self.of_lists = is_of_lists(tree)
        self.flaw: Flaw | None = None
        self.owners: dict[Contact, None] = {}
        self._curve = forest.curve
        self._reach = reach
        self._heights = heights
        self._asker = asker
        self._name = window.source.name
        low, high = (key_of(tree, place) for place in self._curve.extent(box))
        self._terms = tuple(forest.registry.warm_terms(low, high))
        self._account = Descent(self._name, describe(window) + ", in lists" * self.of_lists)
        asker.note_descent(self._account)

    def fail(self, flaw: Flaw) -> None:
        self.flaw = self._account.state = flaw

    def reading(self) -> Reading:
        if self.flaw is None:
            return Reading(list(self.owners))
        why = f"the range index {self._name!r} {_FLAWS[self.flaw]} {self._account.box}"
        return Reading(list(self.owners), Gap("index", why), lasting=self.flaw == "common")

    async def locate(self) -> list[Link]:
        """The node to start from, unless there is a flaw."""
        tuning = self._asker.ring.tuning
        common = self._curve.common_prefix(self.box)[: self._heights.of(self.tree)]

        async def probe(lengths: Iterable[int]) -> Link | None:
            probes = await asyncio.gather(*(self._probe(common[:length]) for length in lengths))
            self._count(max(hops for _, hops in probes), 2 * sum(hops for _, hops in probes))
            return next((link for link, _ in reversed(probes) if link), None)

        start = self._terms and await PATTERNS[tuning.locate](len(common), tuning.kautz_base, probe)
        if not start:
            self.fail("cold")
        return [start] if start else []

    async def _probe(self, prefix: str) -> tuple[Link | None, int]:
        try:
            routed = await self._reach.route(self.tree, prefix)
        except CallFailed:
            return None, 0
        self._account.probes.append(Probe(prefix, routed.occupied, routed.route))
        return Link(prefix, routed.holder) if routed.occupied else None, len(routed.route)

    async def descend(
        self, links: Sequence[Link], leaves: int | None, *, points: bool = False
    ) -> list[Descended]:
        """From several nodes at once, to at most that many `leaves` under each."""
        account = self._account
        request = Descend(
            tree=self.tree,
            prefix="",
            box=self.box,
            terms=self._terms,
            leaves=leaves,
            points=points,
            trace=self._asker.request.explain,
        )
        calls = (
            descend(self._reach, holder, request.but(prefix=prefix)) for prefix, holder in links
        )
        replies = [reply for _, reply in await asyncio.gather(*calls)]
        self._count(max(each.hops for each in replies), sum(each.messages for each in replies))
        for reply in replies:
            self.owners |= dict.fromkeys(reply.owners)
            self._heights.note(self.tree, reply.depth)
            account.nodes_visited += reply.visited
            account.nodes_pruned += reply.pruned
            account.nodes += reply.trace[: MAX_TRACED - len(account.nodes)]
            account.pruned += reply.trace_pruned[: MAX_TRACED - len(account.pruned)]
        account.owners = len(self.owners)
        if flaw := worst_flaw(replies):
            self.fail(flaw)
        return replies

    def _count(self, hops: int, messages: int) -> None:
        self._account.hops += hops
        self._account.messages += messages
        self._asker.count_route(self._account.hops, messages)
