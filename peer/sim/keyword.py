"""The ring-of-rings paper's experiment: how many hops a lookup takes.

The main ring is installed. The super ring and the keyword rings are not: they form by themselves,
as peers write their resources.
"""

import math
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean
from typing import Final

from peer.node import Node
from peer.resources.record import Record, make_record
from peer.search.request import SearchRequest
from peer.sim.indexed import IndexedFleet
from peer.tuning import Tuning
from protocol.query import Question

_POPULAR: Final = 10
"""This many of the keywords are shared out among all peers, and so earn rings."""


@dataclass(frozen=True, slots=True)
class Figures:
    super_nodes: int
    ring_nodes: float
    """The mean size of the rings that were looked in."""
    hops: float
    hops_formula: float
    """The paper's log2(s·k)/2 + 1, for those rings."""
    hops_max: int
    hops_unknown: float
    hops_remembered_keyword: float
    hops_remembered: float
    wrong: int


@dataclass(frozen=True, slots=True)
class _Answered:
    hops: int
    ring_hops: int
    right: bool


async def measure_keywords(
    peers: int, keywords: int, runs: int, tuning: Tuning, seed: int, step: Callable[[], object]
) -> Figures:
    """`step` is called after each run."""
    rng = random.Random(seed)
    fleet = await IndexedFleet.build(peers, tuning, rng, kautz=False)
    nodes, popular = fleet.nodes, min(_POPULAR, keywords)
    await fleet.write([(it, _resource(n, peers, popular, keywords)) for n, it in enumerate(nodes)])

    supers = sum(node.keywords.is_super_node for node in nodes)
    sizes = Counter(name for node in nodes for name in node.keywords.ring_names)
    first, unknown, near, again, rings = [], [], [], [], []
    for run in range(runs):
        asker, n = rng.choice(nodes), rng.randrange(peers)
        keyword, other = f"k{n % popular}", rng.randrange(n % popular, peers, popular)
        asker.keywords.seeker.preferences.clear()
        unknown.append(await _ask(asker, f"unknown{run} == x", None))
        asker.keywords.seeker.preferences.clear()
        first.append(await _ask(asker, f"{keyword} == v{n}", nodes[n]))
        again.append(await _ask(asker, f"{keyword} == v{n}", nodes[n], want=1))
        near.append(await _ask(asker, f"{keyword} == v{other}", nodes[other]))
        rings.append(sizes[keyword])
        step()
    strayed = sum(each.ring_hops > 0 for each in unknown)
    return Figures(
        super_nodes=supers,
        ring_nodes=fmean(rings),
        hops=fmean(each.hops for each in first),
        hops_formula=fmean(math.log2(supers * (size or 1)) / 2 + bool(size) for size in rings),
        hops_max=max(each.hops for each in first),
        hops_unknown=fmean(each.hops for each in unknown),
        hops_remembered_keyword=fmean(each.hops for each in near),
        hops_remembered=fmean(each.hops for each in again),
        wrong=strayed + sum(not each.right for each in (*first, *unknown, *near, *again)),
    )


def _resource(n: int, peers: int, popular: int, keywords: int) -> Record:
    """Each peer has its own value of one popular keyword, and its share of the rare ones."""
    rare = dict.fromkeys((f"k{k}" for k in range(popular + n, keywords, peers)), "x")
    return make_record("r", {f"k{n % popular}": f"v{n}"} | rare)


async def _ask(asker: Node, where: str, owner: Node | None, want: int | None = None) -> _Answered:
    question = Question.from_text(where, None).encode()
    async with asker.search(
        SearchRequest(question=question, strategy="keyword", want=want)
    ) as answer:
        owners = [result.owner async for results in answer for result in results]
    route = [in_super for lookup in answer.outcome.log.lookups for _, in_super in lookup.route]
    right = answer.outcome.complete and owners == ([owner.me] if owner else [])
    return _Answered(len(route), route.count(False), right)
