"""A mix of queries, each sent by `auto` and by every single strategy that can serve it.

`auto` goes first, and from a peer that has not asked that query before. So it has learnt nothing,
and the others profit from whatever it leaves in that peer's memory but the owners themselves.
"""

import contextlib
import random
from collections.abc import Callable
from dataclasses import dataclass
from statistics import fmean
from typing import Final, NamedTuple

from peer.node import Node
from peer.resources.record import Record, make_record
from peer.search.request import Outcome, SearchRequest, Strategy, Unsuitable
from peer.sim.indexed import HOP_S, IndexedFleet
from peer.tuning import Tuning
from protocol.axes import Axis
from protocol.query import Order, Question
from protocol.ranges import range_spec

_RESOURCES_A_PEER: Final = 4
_SITES: Final = 25
_SINGLE: Final[tuple[Strategy, ...]] = ("keyword", "range", "dynamic", "dq-dht", "broadcast")


class Ask(NamedTuple):
    name: str
    where: str
    want: int | None = None
    order_by: str | None = None


_WHERE: Final = {
    "rare value": "serial == s{serial}",
    "value of 4% of peers": "site == site{site}",
    "value of half the resources": "state == up",
    "narrow range": "{price} <= price < {price_end}",
    "wide range": "price >= 300",
    "box on two attributes": "cores >= 120 and memory < 100",
    "value or range": "serial == s{serial} or price < 2",
    "rare pattern": 'serial matches "^s{serial}$"',
    "common pattern": 'state matches "^u"',
}
MIX: Final = (
    *(Ask(name, where, want) for name, where in _WHERE.items() for want in (None, 3)),
    Ask("top 10", "", 10, "price"),
)


@dataclass(frozen=True, slots=True)
class Row:
    query: str
    want: int | None
    auto: float
    best: float
    best_strategy: str
    peers_involved: float
    """By `auto`: those that were sent any message."""


@dataclass(frozen=True, slots=True)
class Figures:
    rows: list[Row]
    ratio: float
    """All messages of `auto`, over all of the best single strategy for each query."""
    wrong: int


def _machine(serial: int, site: int, rng: random.Random) -> Record:
    document = {
        "serial": f"s{serial}",
        "site": f"site{site}",
        "state": rng.choice(("up", "down")),
        "price": rng.uniform(0, 1000),
        "cores": rng.randrange(1, 129),
        "memory": rng.randrange(1, 1025),
    }
    return make_record(f"m{serial}", document)


async def measure_mix(peers: int, runs: int, seed: int, step: Callable[[], object]) -> Figures:
    rng = random.Random(seed)
    fleet = await IndexedFleet.build(peers, Tuning(), rng)
    await fleet.define("price", range_spec([Axis(("price",), 0, 1000)]))
    await fleet.define("size", range_spec([Axis(("cores",), 0, 128), Axis(("memory",), 0, 1024)]))
    await fleet.write(
        [
            (node, _machine(n * _RESOURCES_A_PEER + each, n % _SITES, rng))
            for n, node in enumerate(fleet.nodes)
            for each in range(_RESOURCES_A_PEER)
        ]
    )
    rows, wrong, least = [], 0, 0
    for ask in MIX:
        trials = []
        for asker in rng.sample(fleet.nodes, min(runs, peers)):
            price = rng.randrange(995)
            where = ask.where.format(
                serial=rng.randrange(peers * _RESOURCES_A_PEER),
                site=rng.randrange(_SITES),
                price=price,
                price_end=price + 5,
            )
            trials.append(await _compare(fleet, asker, ask._replace(where=where)))
            step()
        wrong += sum(not trial.agreed for trial in trials)
        least += sum(min(trial.single.values()) for trial in trials)
        winners = [min(trial.single, key=trial.single.__getitem__) for trial in trials]
        rows.append(
            Row(
                ask.name,
                ask.want,
                auto=fmean(trial.auto for trial in trials),
                best=fmean(min(trial.single.values()) for trial in trials),
                best_strategy=max(winners, key=winners.count),
                peers_involved=fmean(trial.involved for trial in trials),
            )
        )
    return Figures(rows, sum(row.auto for row in rows) * min(runs, peers) / max(1, least), wrong)


class _Trial(NamedTuple):
    auto: int
    involved: int
    single: dict[Strategy, int]
    agreed: bool


async def _compare(fleet: IndexedFleet, asker: Node, ask: Ask) -> _Trial:
    order = ask.order_by and Order(path=(ask.order_by,), descending=True)
    question = Question(where=Question.from_text(ask.where).where, order_by=order or None).encode()

    async def run(strategy: Strategy) -> tuple[Outcome, object]:
        asker.keywords.seeker.preferences.values.clear()
        fleet.network.sent.clear()
        fleet.network.reached.clear()
        request = SearchRequest(question=question, want=ask.want, strategy=strategy, hints=True)
        async with asker.search(request) as answer:
            ids = [result.id async for results in answer for result in results]
        await fleet.network.hush(HOP_S)
        return answer.outcome, ids if order else len(ids) if ask.want else sorted(ids)

    outcome, found = await run("auto")
    auto, involved = fleet.network.sent.total(), len(fleet.network.reached)
    single: dict[Strategy, int] = {}
    agreed = outcome.complete
    # With no early end, the three ring strategies are one and the same.
    for strategy in _SINGLE if ask.want and not order else _SINGLE[:3]:
        if strategy == "broadcast" and min(single.values()) < 2 * (len(fleet.nodes) - 1):
            continue
        with contextlib.suppress(Unsuitable):
            outcome, theirs = await run(strategy)
            if outcome.complete:
                single[strategy] = fleet.network.sent.total()
                agreed &= theirs == found
    return _Trial(auto, involved, single, agreed)
