"""Forty-eight peers on real sockets and uvloop, in this process."""

import asyncio
import random
from collections import Counter
from contextlib import asynccontextmanager
from statistics import median

import pytest
import uvloop

from peer.net.tcp import TcpTransport
from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.tuning import Tuning
from protocol.address import Address
from protocol.contact import Contact
from protocol.messages.search import Query
from tests.processes import until
from tests.simulated import ask, put

PEERS = 48


class CountingTransport(TcpTransport):
    def send(self, to, call, message):
        self.sent[type(message)] += 1
        super().send(to, call, message)


@asynccontextmanager
async def tcp_ring(count, tuning):
    """All start at once. Yields the nodes, and a count of the messages that they send."""
    rng, sent, nodes, seeds, bugs = random.Random(count), Counter(), [], [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: bugs.append(context))
    for n in range(count):
        transport, store = CountingTransport("test"), MemoryStore()
        transport.sent = sent
        bound = await transport.bind(Address("127.0.0.1", 0))
        seeds += [bound] * (n < 3)
        me = Contact(*await store.begin_life(rng), str(bound), f"p{n}")
        parts = {"transport": transport, "store": store, "catalog": Catalog(store)}
        nodes.append(Node(me=me, **parts, rng=rng, seeds=seeds, tuning=tuning))
    try:
        await asyncio.gather(*(node.start() for node in nodes))
        ring = sorted(nodes, key=lambda node: node.me.id)
        lists = [[each.me for each in (ring * 2)[n + 1 : n + 13]] for n in range(count)]
        await until(lambda: [list(node.table.successors) for node in ring] == lists)
        await until(lambda: all(node.ready and node.ring.span().after for node in nodes))
        yield nodes, sent
    finally:
        await asyncio.gather(*(node.stop() for node in nodes))
    assert bugs == []


def evaluations(nodes):
    return [node.counters.queries_evaluated for node in nodes]


async def cost_of(nodes, sent, asker, *args, **fields):
    """An answer, how many query messages it took, and how often each peer evaluated it."""
    before, sent_before = evaluations(nodes), sent[Query]
    answer = await ask(asker, *args, timeout_s=60, **fields)
    await until(lambda: not any(node.searches.station.inboxes for node in nodes))
    each = [now - then for now, then in zip(evaluations(nodes), before, strict=True)]
    return answer, sent[Query] - sent_before, each


@pytest.mark.parametrize("arity", [2, 16])
def test_queries_cost_what_they_should(arity):
    async def scenario():
        # Long timeouts, so that a busy test machine is not taken for a fault and repaired.
        tuning = Tuning(arity=arity, patience_s=20, suspicion_s=60, least_hop_s=0.05)
        async with tcp_ring(PEERS, tuning) as (nodes, sent):
            for n, node in enumerate(nodes):
                await put(node, "common", n=n)
            await put(nodes[17], "rare", gpu="A100")
            # The first answer waits out the merges of the start.
            assert (await ask(nodes[0], timeout_s=60)).complete

            for asker in nodes[::6]:
                answer, queries, each = await cost_of(
                    nodes, sent, asker, "exists(n)", strategy="broadcast"
                )
                assert answer.complete and len(answer.results) == answer.peers_asked == PEERS
                assert (queries, each) == (PEERS - 1, [1] * PEERS)

            for strategy in ("dynamic", "dq-dht"):
                asked = []
                for asker in nodes[::4]:
                    answer, _, each = await cost_of(
                        nodes, sent, asker, "exists(n)", want=3, strategy=strategy
                    )
                    assert answer.complete and len(answer.results) == 3 and max(each) == 1
                    asked.append(sum(each))
                    answer, _, each = await cost_of(
                        nodes, sent, asker, "gpu == A100", want=1, strategy=strategy
                    )
                    assert answer.complete and answer.owners == ["p17"] and max(each) == 1
                assert median(asked) <= PEERS / 6 and max(asked) <= PEERS / 2

    uvloop.run(scenario())
