"""The tables that a ring converges to, worked out from the list of all its peers."""

import random
from bisect import bisect_left
from collections.abc import Sequence

from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.ring.table import Table
from peer.sim.ideal import IdealNetwork, IdealTransport
from peer.tuning import Tuning
from protocol.address import Address
from protocol.contact import Contact
from protocol.ring import advance, next_target


def converge(table: Table, contacts: Sequence[Contact], ids: Sequence[int]) -> None:
    """Fill in a table. `contacts` and their `ids` are the whole ring, sorted."""
    count, index = len(ids), bisect_left(ids, table.me.id)
    table.predecessor = contacts[index - 1] if count > 1 else None
    table.set_successors(contacts[(index + step) % count] for step in range(1, count + 1))
    fingers, reached = [], table.horizon
    while (target := next_target(table.arity, reached)) is not None:
        finger = contacts[bisect_left(ids, advance(table.me.id, target)) % count]
        reached = table.offset(finger.id)
        if reached < target:
            break
        fingers.append(finger)
    table.offer(*fingers)


async def converged_ring(
    peers: int,
    tuning: Tuning,
    network: IdealNetwork,
    rng: random.Random,
    seeds: Sequence[Address] = (),
) -> list[Node]:
    """Peers in ring order, with converged tables and no maintenance running."""
    ids = sorted({rng.getrandbits(64) for _ in range(peers)})
    contacts = [Contact(id, 1, f"p{n}.sim:7400", f"p{n}") for n, id in enumerate(ids)]
    nodes = []
    for me in contacts:
        store = MemoryStore()
        node = Node(
            me=me,
            transport=IdealTransport(network),
            store=store,
            catalog=Catalog(store),
            rng=rng,
            seeds=seeds,
            tuning=tuning,
        )
        await node.transport.start(me, node.endpoint)
        converge(node.table, contacts, ids)
        node.ring.successor.take_as_heard()
        node.ring.found()
        nodes.append(node)
    return nodes
