"""What the manual says is enough to talk to real peers, over TLS."""

import ast
import asyncio
import json
import random
import socket
import sys
from contextlib import closing
from pathlib import Path

import pytest

from peer.net.keyring import load_credentials
from peer.net.mint import mint
from peer.net.tcp import TcpTransport
from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.tuning import Tuning
from protocol.address import Address
from protocol.contact import Contact
from tests.compatibility import foreign_peer as foreign
from tests.processes import until
from tests.simulated import put

SECRET = "an-example-secret-that-protects-nothing"
LOW, HIGH = 1 << 62, 3 << 62


@pytest.fixture
async def pair():
    """A ring of the peers `low` and `high`, once the keyword index has their resources."""
    credentials, nodes, seeds = load_credentials(**mint([SECRET])), [], []
    for id, name, site in (LOW, "low", "lyon"), (HIGH, "high", "nancy"):
        transport, store = TcpTransport("ringseek", credentials), MemoryStore()
        bound = await transport.bind(Address("127.0.0.1", 0))
        seeds = seeds or [bound]
        parts = {"transport": transport, "store": store, "catalog": Catalog(store)}
        me = Contact(id, 1, str(bound), name)
        nodes.append(Node(me=me, **parts, rng=random.Random(id), seeds=seeds, tuning=Tuning()))
        await put(nodes[-1], "big", site=site, cores=64)
        await put(nodes[-1], "small", site=site, cores=4)
    try:
        await asyncio.gather(*(node.start() for node in nodes))
        await until(lambda: all(node.ready and node.ring.span().after for node in nodes))
        for node in nodes:
            await until(lambda node=node: node.indexes.indexed(node.catalog.snapshot()))
        yield nodes
    finally:
        await asyncio.gather(*(node.stop() for node in nodes))


def converse(low, high, me, context):
    """`low` and `high` are contacts as they travel."""
    with closing(foreign.Connection(low[2], context, me)) as connection:
        assert connection.hello["contact"] == low
        assert connection.hello["oldest_version"] <= 1 <= connection.hello["version"]
        assert connection.call(foreign.PING) == (foreign.DONE, {})
        assert connection.call(foreign.PING, from_the_future=1) == (foreign.DONE, {})
        assert connection.call(9999) == (foreign.REFUSED, {"reason": "unsupported"})

        for key, before, owner in (HIGH, low, high), (HIGH + 1, high, low):
            kind, found = connection.call(foreign.LOOKUP, ring="", key=key)
            assert kind == foreign.FOUND
            assert (found["predecessor"], found["successors"]) == (before, [owner])

        where = {"kind": "compare", "path": ["cores"], "op": ">=", "value": 32}
        ack, batches = connection.ask_everyone({"where": where, "select": [["site"]]})
        hits = {(owner[3], id): json.loads(text) for owner, some, _ in batches for id, text in some}
        assert hits == {("low", "big"): {"site": "lyon"}, ("high", "big"): {"site": "nancy"}}
        assert ack["spans"] == [[HIGH, LOW, HIGH, LOW, 2]]

        ack, _ = connection.ask_everyone({"group_by": ["site"], "of": [["cores"]]}, "summary")
        figures = [[2, 4, 64, 0, 68, 0.0, 0.0]]
        assert ack["digest"]["groups"] == [["lyon", 2, figures], ["nancy", 2, figures]]

        kind, briefing = connection.call(foreign.BRIEF)
        assert kind == foreign.BRIEFING
        _, ring, doors = briefing["current"][3]

    assert doors[0] in (low, high)
    with closing(foreign.Connection(doors[0][2], context, me)) as connection:
        key = foreign.keyword_key(["site"], "snancy")
        kind, located = connection.call(foreign.SEEK, ring=ring, key=key, label="site", read=True)
        assert (kind, located["owners"]) == (foreign.LOCATED, [high])


async def test_a_peer_made_from_the_manual_pings_looks_up_and_queries(pair, tmp_path):
    context = foreign.tls_context(SECRET, tmp_path / "leaf.pem")
    # A port of our own for the hello, so that no reply could be sent to a stranger's.
    with socket.create_server(("127.0.0.1", 0)) as listener:
        me = [7, 1, f"127.0.0.1:{listener.getsockname()[1]}", "foreign"]
        await asyncio.to_thread(converse, *(list(node.me) for node in pair), me, context)
    assert [node.counters.bad_frames for node in pair] == [0, 0]


def test_it_borrows_nothing_from_the_code_that_it_tests():
    imported = set()
    for node in ast.walk(ast.parse(Path(foreign.__file__).read_text())):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module)
    packages = {name.partition(".")[0] for name in imported}
    assert packages - sys.stdlib_module_names == {"cryptography", "msgpack"}
