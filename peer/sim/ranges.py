"""The ERQ paper's experiment: the delay and the cost of range queries.

The main ring is installed. DK is not: peers join it one by one, and the tree grows as they write.
Points are uniform, and leaves small enough that there is about one a peer, as the paper assumes.
"""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Final

from peer.node import Node
from peer.resources.record import make_record
from peer.search.request import Outcome, SearchRequest
from peer.sim.indexed import IndexedFleet
from peer.tuning import Locate, Tuning
from protocol.axes import Axis
from protocol.kautz import kautz_hash
from protocol.query import Question
from protocol.ranges import range_spec

SIDE: Final = 1000
_POINTS_A_PEER: Final = 2
_LEAF_SIZES: Final = {2: 3, 3: 4, 4: 4}
"""By base. Above these, the base itself."""
_ROUTES: Final = 1000

Point = tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Figures:
    hops: float
    """Up to the last leaf."""
    hops_max: int
    hops_bound: float
    """Theorem 1."""
    messages: float
    """That carry the query through DK and the tree."""
    all_messages: float
    """With their replies, and asking the owners."""
    owners: float
    wrong: int


@dataclass(frozen=True, slots=True)
class Routes:
    route_hops: float
    route_hops_max: int
    route_hops_bound: float


class RangeBench:
    def __init__(self, fleet: IndexedFleet, rng: random.Random) -> None:
        self.fleet = fleet
        self._rng = rng
        self._base = fleet.nodes[0].kautz.table.base
        self._points: list[tuple[Point, Node, str]] = []

    @classmethod
    async def build(cls, peers: int, base: int, seed: int) -> "RangeBench":
        rng = random.Random(seed)
        tuning = Tuning(kautz_base=base, leaf_size=_LEAF_SIZES.get(base, base))
        return cls(await IndexedFleet.build(peers, tuning, rng), rng)

    @property
    def _log_n(self) -> float:
        return math.log(len(self.fleet.nodes), self._base)

    @property
    def leaves(self) -> int:
        return sum(len(node.ranges.forest.leaves.pieces) for node in self.fleet.nodes)

    async def stock(self, attributes: int, skew: float = 1) -> None:
        """Define an index in place of the last, and give each peer new points.

        Uniform numbers are raised to the power `skew`, which crowds them towards zero.
        """
        names = [f"a{n}" for n in range(attributes)]
        await self.fleet.define("points", "")
        for _, node, id in self._points:
            await node.catalog.delete(id)
        self._points = [
            (tuple(SIDE * self._rng.random() ** skew for _ in names), node, f"r{n}")
            for node in self.fleet.nodes
            for n in range(_POINTS_A_PEER)
        ]
        await self.fleet.define("points", range_spec([Axis((it,), 0, SIDE) for it in names]))
        await self.fleet.write(
            [
                (node, make_record(id, dict(zip(names, at, strict=True))))
                for at, node, id in self._points
            ]
        )

    def reveal_height(self) -> None:
        """Every peer learns of the deepest leaf, as it would from its first wide query."""
        nodes = self.fleet.nodes
        leaves = [leaf for node in nodes for *_, leaf in node.ranges.forest.leaves.pieces]
        deepest = max(leaves, key=lambda leaf: len(leaf.prefix))
        for node in nodes:
            node.ranges.heights.note(deepest.tree, len(deepest.prefix))

    async def measure_routes(self) -> Routes:
        hops = []
        for n in range(_ROUTES):
            router = self._rng.choice(self.fleet.nodes).kautz.router
            hops.append(len((await router.to_key(kautz_hash(str(n), self._base))).route))
        return Routes(fmean(hops), max(hops), 2 * self._log_n)

    async def measure(
        self, ratio: float, locate: Locate, runs: int, step: Callable[[], object] = lambda: None
    ) -> Figures:
        outcomes, wrong = [], 0
        for _ in range(runs):
            asker = self._rng.choice(self.fleet.nodes)
            asker.ring.tuning = replace(asker.ring.tuning, locate=locate)
            lows = [self._rng.uniform(0, SIDE * (1 - ratio)) for _ in self._points[0][0]]
            outcome, right = await self._ask(asker, [(low, low + SIDE * ratio) for low in lows])
            outcomes.append(outcome)
            wrong += not right
            step()
        descents = [outcome.log.descents[-1] for outcome in outcomes]
        return Figures(
            hops=fmean(each.hops for each in descents),
            hops_max=max(each.hops for each in descents),
            hops_bound=self._log_n * (2 * math.log(max(1, self._log_n), self._base) + 1),
            messages=fmean(each.messages / 2 for each in descents),
            all_messages=fmean(outcome.messages for outcome in outcomes),
            owners=fmean(each.owners for each in descents),
            wrong=wrong,
        )

    async def _ask(self, asker: Node, box: Sequence[tuple[float, float]]) -> tuple[Outcome, bool]:
        where = " and ".join(f"{low!r} <= a{n} < {high!r}" for n, (low, high) in enumerate(box))
        request = SearchRequest(question=Question.from_text(where).encode(), strategy="range")
        async with asker.search(request) as answer:
            found = [(result.owner, result.id) async for results in answer for result in results]
        inside = self._points
        for n, (low, high) in enumerate(box):
            inside = [each for each in inside if low <= each[0][n] < high]
        expected = sorted((node.me, id) for _, node, id in inside)
        return answer.outcome, answer.outcome.complete and sorted(found) == expected
