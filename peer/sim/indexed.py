"""A large fleet whose main ring is installed, and whose indexes are real."""

import asyncio
import random
from collections.abc import Sequence
from itertools import groupby
from typing import Final

from peer.node import Node
from peer.resources.record import Record
from peer.sim.converged import converged_ring
from peer.sim.ideal import IdealNetwork
from peer.tuning import Tuning
from protocol.kautz import family

HOP_S: Final = 1 / 1024
_WRITERS_AT_ONCE: Final = 200
_CALM_S: Final = 3.0


class IndexedFleet:
    def __init__(self, nodes: list[Node], network: IdealNetwork) -> None:
        self.nodes = nodes
        self.network = network

    @classmethod
    async def build(
        cls, peers: int, tuning: Tuning, rng: random.Random, *, kautz: bool = True
    ) -> "IndexedFleet":
        network = IdealNetwork(lambda *_: HOP_S)
        fleet = cls(await converged_ring(peers, tuning, network, rng), network)
        for node in fleet.nodes:
            await node.start_services()
        await fleet.calm()
        if kautz:
            await fleet._join_kautz(rng)
        return fleet

    async def _join_kautz(self, rng: random.Random) -> None:
        order = rng.sample(self.nodes, len(self.nodes))
        table = order[0].kautz.table
        table.change(add=family("", table.base))
        for count, node in enumerate(order[1:], 1):
            await node.kautz.balance.join(order[rng.randrange(count)].me)
            await node.kautz.greeter.quiet(1)

    async def define(self, name: str, spec: str) -> None:
        await self.nodes[0].indexes.define(name, spec)
        await self.calm()

    async def write(self, records: Sequence[tuple[Node, Record]]) -> None:
        """Those of one peer are next to each other."""

        async def write(node: Node, own: list[Record]) -> None:
            await node.catalog.put(own)
            await node.indexes.indexed(own)

        by_owner = groupby(records, key=lambda each: each[0])
        writes = [(node, [record for _, record in own]) for node, own in by_owner]
        for start in range(0, len(writes), _WRITERS_AT_ONCE):
            await asyncio.gather(*(write(*it) for it in writes[start : start + _WRITERS_AT_ONCE]))
        await self.calm()

    async def calm(self) -> None:
        """Wait until no seat or tree node has changed for a while, and all trust one charter."""
        nodes, shape = self.nodes, None
        while True:
            before = shape
            shape = [(len(it.keywords.seats.by_name), len(it.ranges.forest.nodes)) for it in nodes]
            charter = nodes[0].indexes.registry.current
            if shape == before and all(it.indexes.registry.trusted() == charter for it in nodes):
                return
            await asyncio.sleep(_CALM_S)
