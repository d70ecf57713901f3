"""Real nodes on loopback, each behind the real HTTP server, all in the test's own loop."""

import asyncio
import json
import random
import socket
from contextlib import AsyncExitStack
from typing import NamedTuple

import aiohttp
import pytest
from yarl import URL

from peer.api.server import serve_api
from peer.net.tcp import TcpTransport
from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.sqlite import SqliteStore
from peer.tuning import Tuning
from protocol.address import Address, parse_address
from protocol.contact import Contact
from ringseek import Client
from tests.processes import until


class Reply(NamedTuple):
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    def refusal(self, status, code):
        """Check that this is exactly an error of that kind, and return its message."""
        assert self.status == status, self.body
        assert self.headers["Content-Type"].startswith("application/json")
        message = self.json["error"]["message"]
        assert self.json == {"error": {"code": code, "message": message}}
        return message


class Api(NamedTuple):
    node: Node
    store: SqliteStore
    address: Address
    client: Client
    session: aiohttp.ClientSession

    async def __call__(self, method, path, body=None, **options):
        """The path goes as written. So does the body, unless it is a dict or a list."""
        data = json.dumps(body) if isinstance(body, dict | list) else body
        url = URL(f"http://{self.address}{path}", encoded=True)
        async with self.session.request(method, url, data=data, **options) as response:
            return Reply(response.status, response.headers, await response.read())


@pytest.fixture
async def start_api(tmp_path):
    bugs = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: bugs.append(context))

    async def start(name, seeds=(), token=None):
        rng = random.Random(name)
        store = await SqliteStore.open(tmp_path / name)
        stack.push_async_callback(store.close)
        catalog = Catalog(store)
        stack.push_async_callback(catalog.close)
        transport = TcpTransport("test")
        bound = await transport.bind(Address("127.0.0.1", 0))
        node = Node(
            me=Contact(*await store.begin_life(rng), str(bound), name),
            transport=transport,
            store=store,
            catalog=catalog,
            rng=rng,
            seeds=[parse_address(seed) for seed in seeds],
            tuning=Tuning(),
        )
        stack.push_async_callback(node.stop)
        await node.start()
        listener = socket.create_server(("127.0.0.1", 0))
        address = Address(*listener.getsockname())
        await stack.enter_async_context(serve_api(node, listener, token))
        client = await stack.enter_async_context(Client(str(address)))
        session = await stack.enter_async_context(aiohttp.ClientSession())
        return Api(node, store, address, client, session)

    async with AsyncExitStack() as stack:
        yield start
    assert not bugs


@pytest.fixture
async def api(start_api):
    """A peer alone in its ring."""
    alone = await start_api("alone")
    await until(lambda: alone.node.ready)
    return alone


@pytest.fixture
async def ring(start_api):
    """Peers a, b and c. Each has ten machines, with 1 to 10 cores."""
    first = await start_api("a")
    peers = [first] + [await start_api(name, [first.node.me.address]) for name in "bc"]
    for peer in peers:
        site = peer.node.me.name
        machines = [
            {"id": f"{site}{n}", "site": site, "cpu": {"cores": n, "arch": "arm"}}
            for n in range(1, 11)
        ]
        await peer.client.upload(json.dumps(machines).encode())

    async def whole():
        answers = [await peer.client.members() for peer in peers]
        return all(answer["complete"] and len(answer["members"]) == 3 for answer in answers)

    await until(whole)
    return peers
