"""The papers' experiment: how many messages, and how long, to find `want` resources."""

import asyncio
import gc
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from statistics import fmean
from typing import Final

from peer.net.endpoint import PING
from peer.node import Node
from peer.resources.record import make_record
from peer.search.request import FingerProbe, HostsProbe, SearchRequest, Strategy
from peer.sim.converged import converged_ring
from peer.sim.ideal import IdealNetwork
from peer.sim.loop import collecting_afterwards
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.messages.link import Done
from protocol.messages.search import Query
from protocol.query import Question

HOP_S: Final = 1 / 64
"""One time unit. A power of two, so that sums of hops are exact."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Trial:
    rate: float = 0.01
    """Matching resources, as a share of the number of peers."""
    want: int = 100
    strategy: Strategy = "dynamic"
    probe: HostsProbe | FingerProbe | None = None
    arc: float = 1.0
    """The share of the ring that the matches are confined to."""


@dataclass(frozen=True, slots=True)
class Figures:
    query_messages: float
    all_messages: float
    time: float
    duplicates: float
    success: float


class Bench:
    """One ring, on which any number of trials can be run."""

    def __init__(
        self, nodes: Sequence[Node], network: IdealNetwork, rng: random.Random, per_peer: int
    ) -> None:
        self.nodes = nodes
        self._network = network
        self._rng = rng
        self._question = Question.from_text("wanted == true", None).encode()
        self._stock = {
            wanted: [make_record(f"r{n}", {"wanted": wanted}) for n in range(per_peer)]
            for wanted in (False, True)
        }
        self._restock(nodes, wanted=False)

    @classmethod
    async def build(
        cls, peers: int, arity: int, seed: int, *, per_peer: int = 1, jitter: float = 0.0
    ) -> "Bench":
        """Each peer holds `per_peer` resources, of which all match or none.

        With `jitter`, each pair's delay is log-normal with that sigma, and a mean of 1.
        """
        rng = random.Random(seed)

        def delay_s(sender: Contact, to: Contact) -> float:
            if not jitter:
                return HOP_S
            draw = random.Random(sender.id ^ to.id)
            return HOP_S * draw.lognormvariate(-(jitter**2) / 2, jitter)

        network = IdealNetwork(delay_s)
        with collecting_afterwards():
            nodes = await converged_ring(peers, Tuning(arity=arity), network, rng)
            bench = cls(nodes, network, rng, per_peer)
            # Millions of objects are here to stay, and the collector need never walk them.
            gc.freeze()
        return bench

    async def measure(
        self, trial: Trial, runs: int, after_run: Callable[[], object] = lambda: None
    ) -> Figures:
        """Means over the runs, each with a new asker and newly placed resources."""
        each = []
        for _ in range(runs):
            with collecting_afterwards():
                each.append(await self._run(trial))
            after_run()
        return Figures(*(fmean(getattr(run, f.name) for run in each) for f in fields(Figures)))

    async def _run(self, trial: Trial) -> Figures:
        nodes, network, clock = self.nodes, self._network, asyncio.get_running_loop().time
        owners = self._choose_owners(trial)
        self._restock(owners, wanted=True)
        asker = self._rng.choice(nodes)
        await self._time_hops(asker)
        estimate = asker.table.size_estimate
        if trial.strategy == "dq-dht":
            asker.table.size_estimate = len(nodes)

        request = SearchRequest(
            question=self._question,
            want=trial.want,
            strategy=trial.strategy,
            probe=trial.probe,
            timeout_s=60,
        )
        network.sent.clear()
        began = clock()
        async with asker.search(request) as answer:
            found = sum([len(results) async for results in answer])
        took_s = clock() - began
        # Messages still on their way when the answer was given count too.
        await network.hush(HOP_S)

        asker.table.size_estimate = estimate
        duplicates = 0
        for node in nodes:
            if evaluated := node.counters.queries_evaluated:
                duplicates += evaluated - 1
                node.counters.queries_evaluated = 0
        self._restock(owners, wanted=False)
        placed = len(owners) * len(self._stock[True])
        success = answer.outcome.complete and found == min(trial.want, placed)
        sent = network.sent
        return Figures(sent[Query], sent.total(), took_s / HOP_S, duplicates, success)

    def _restock(self, nodes: Sequence[Node], *, wanted: bool) -> None:
        for node in nodes:
            for record in self._stock[wanted]:
                node.catalog.publish_volatile(record)

    def _choose_owners(self, trial: Trial) -> list[Node]:
        count = len(self.nodes)
        owners = min(count, round(trial.rate * count / len(self._stock[True])))
        start, width = self._rng.randrange(count), max(owners, round(trial.arc * count))
        return [self.nodes[(start + n) % count] for n in self._rng.sample(range(width), owners)]

    async def _time_hops(self, asker: Node) -> None:
        """Give the asker the round trips that its maintenance would have measured."""
        for finger in asker.table.fingers:
            await asker.endpoint.call(finger, PING, Done, 60)
