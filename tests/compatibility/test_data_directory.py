"""A data directory that a real peer of format 1 left behind opens whole.

That peer watched `hosts.csv`. Through its API, `rack-2` was then replaced and `rack-3` deleted.
"""

import asyncio
import random
import shutil
from pathlib import Path

import pytest

from peer.net.transport import Counters, DialFailed, Trouble
from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.reader import Options, Source, read_records
from peer.resources.sqlite import SqliteStore
from peer.tuning import Tuning
from protocol.contact import Contact
from tests.processes import until
from tests.simulated import ask

V1 = Path(__file__).resolve().parents[1] / "fixtures" / "v1"
WATCHED = "/tmp/inventory/hosts.csv"
"""The name that the file is stored under. Nothing reads that path."""
A_DAY_LATER = 1_797_836_664.0

RESOURCES = {
    "db-7": {
        "site": "lyon",
        "cores": 64,
        "gpu": {"model": "A100"},
        "tags": ["primary", "größe"],
        "serial": 18446744073709551615,
        "load": 0.1,
        "spare": False,
        "owner": None,
    },
    "dbb71f8b1885b89f": {"site": "Zürich", "cores": 8, "load": 2.75},
    "lease": {"site": "lyon", "cores": 2},
    "rack-1": {"site": "nancy", "cores": 32, "load": 0.25},
    "rack-2": {"site": "nancy", "cores": 56},
}
DOCUMENTS = {id: {"id": id, **attributes} for id, attributes in RESOURCES.items()}
RANGE_SPEC = (
    '{"kind":"range","attributes":[{"path":["cores"],"min":1.0,"max":1024.0,"scale":"log"},'
    '{"path":["load"],"min":0.0,"max":100.0,"scale":"linear"}]}'
)


class Unplugged:
    """A transport with no sockets: whoever has the stored ports today must hear nothing."""

    connections = 0

    def __init__(self):
        self.counters, self.dialled = Counters(), set()

    async def start(self, me, receiver):
        self._receiver = receiver

    def send(self, to, call, message):
        asyncio.get_running_loop().call_soon(self._receiver.link_lost, to, Trouble.GONE)

    async def identify(self, address):
        self.dialled.add(str(address))
        raise DialFailed("there is no network")

    def drop(self, peer):
        pass

    async def close(self):
        pass


@pytest.fixture
async def store(tmp_path):
    store = await SqliteStore.open(shutil.copytree(V1 / "data", tmp_path / "data"))
    yield store
    await store.close()


@pytest.fixture
async def catalog(store):
    catalog = Catalog(store, lambda: A_DAY_LATER)
    await catalog.open()
    yield catalog
    await catalog.close()


def documents(catalog):
    return {record.id: record.document for record in catalog.snapshot()}


async def test_the_identity_the_peers_and_the_definitions_are_kept(store):
    id, incarnation = await store.begin_life(random.Random(0))
    assert id == 0x476F33433B30ACD3
    assert incarnation > 4_617_618
    assert await store.known_peers() == [
        (0x9F837A4E66FB9CD2, 1, "127.0.0.1:35093", "birch"),
        (0x366C0CFFCE030173, 1, "127.0.0.1:41449", "cedar"),
    ]
    assert await store.definitions() == [
        ("dropped", (6, 16551753655754013290), ""),
        ("gpus", (3, 12869769701679641019), '{"kind":"keyword","path":["gpu","model"]}'),
        ("size", (4, 16177665109358175124), RANGE_SPEC),
    ]


async def test_each_ttl_ends_when_it_was_to(store):
    rows = [row async for batch in store.rows() for row in batch]
    ends = {row.record.id: int(row.expires_at) for row in rows if row.expires_at is not None}
    assert ends == {"lapsed": 1_797_750_321, "lease": 4_919_814_261}


async def test_every_resource_is_there_but_for_the_one_that_has_lapsed(catalog):
    assert documents(catalog) == DOCUMENTS
    assert sorted(catalog.source_ids(WATCHED)) == ["dbb71f8b1885b89f", "rack-1"]


async def test_the_same_file_is_known_again_and_so_undoes_no_write(catalog):
    source = Source((V1 / "hosts.csv").read_bytes(), Options(), "hosts.csv")
    records = read_records(source)
    assert [record.id for record in records] == ["rack-1", "rack-2", "rack-3", "dbb71f8b1885b89f"]
    await catalog.replace_source(WATCHED, records)
    assert documents(catalog) == DOCUMENTS


async def test_a_peer_on_it_seeks_its_old_neighbours_and_serves_both_indexes(store, catalog):
    rng, transport = random.Random(0), Unplugged()
    me = Contact(*await store.begin_life(rng), "127.0.0.1:0", "ash")
    parts = {"transport": transport, "store": store, "catalog": catalog}
    node = Node(me=me, **parts, rng=rng, seeds=[], tuning=Tuning())

    def ready():
        return [each.name for each, built in node.indexes.definitions() if built]

    await node.start()
    try:
        await until(lambda: node.ready and ready() == ["gpus", "size"])
        await until(lambda: node.indexes.indexed(catalog.snapshot()))
        by_keyword = await ask(node, "gpu.model == A100", strategy="keyword")
        by_range = await ask(node, "cores >= 32 and load < 1", strategy="range")
    finally:
        await node.stop()
    assert transport.dialled == {"127.0.0.1:35093", "127.0.0.1:41449"}
    assert by_keyword.complete and by_range.complete
    assert by_keyword.documents == [DOCUMENTS["db-7"]]
    assert sorted(document["id"] for document in by_range.documents) == ["db-7", "rack-1"]
