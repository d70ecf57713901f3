"""Real transports on loopback, and bare sockets that play the other end badly."""

import asyncio
from contextlib import AsyncExitStack, suppress

import msgpack

from peer.net.connection import Bounds
from peer.net.endpoint import Endpoint
from peer.net.keyring import load_credentials
from peer.net.mint import mint
from peer.net.tcp import TcpTransport
from peer.tuning import Tuning
from protocol.address import Address, parse_address
from protocol.contact import Contact
from protocol.messages.framing import FrameReader, encode_frame
from protocol.messages.link import Done, Hello, Ping
from protocol.messages.search import Batch, Hits
from tests.processes import PATIENCE_S, until

OUTSIDER = Contact(999, 1, "127.0.0.1:0", "outsider")


def credentials(*secrets):
    return load_credentials(**mint(secrets))


def hello(**changes):
    fields = {"version": 1, "oldest_version": 1, "cluster": "test", "contact": OUTSIDER}
    return encode_frame(0, Hello(**fields | changes))


def framed(body):
    body = body if isinstance(body, bytes) else msgpack.packb(body)
    return len(body).to_bytes(4) + body


def parcel(number, size=0):
    """A message that can be told from others, and be as large as a test needs."""
    return Hits(inbox=number, batches=(Batch(OUTSIDER, (("id", bytes(size)),)),))


class Host:
    """A transport and its endpoint, with a record of what happened to them."""

    def __init__(self, me, transport, address, tuning):
        self.me, self.transport, self.address = me, transport, address
        self.endpoint = Endpoint(me, transport, tuning)
        self.endpoint.handle(Hits, self._on_parcel)
        self.parcels, self.losses = [], []

    def _on_parcel(self, sender, call, message):
        self.parcels.append(message.inbox)
        self.endpoint.reply(sender, call)

    def received(self, sender, call, message):
        self.endpoint.received(sender, call, message)

    def link_lost(self, peer, trouble):
        self.losses.append((peer, trouble))
        self.endpoint.link_lost(peer, trouble)

    async def ping(self, peer):
        return await self.endpoint.call(peer, Ping(), Done, PATIENCE_S)

    async def holds(self, connections):
        await until(lambda: self.transport.connections == connections, f"{connections} connections")

    async def close(self):
        self.endpoint.close()
        await self.transport.close()


class Caller:
    """A bare socket."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.send = writer.write
        self._frames = FrameReader()

    def vanish(self):
        self.writer.transport.abort()

    async def frame(self):
        while (found := self._frames.take()) is None:
            data = await self.reader.read(1 << 16)
            assert data, "the connection was closed"
            self._frames.feed(data)
        return found

    async def hung_up_on(self):
        """Wait for the other end to close, and return what it sent first."""
        heard = b""
        with suppress(ConnectionError):
            while data := await self.reader.read(1 << 16):
                heard += data
        return heard


class Forwarder:
    """A published port: it hides the callers' addresses, and can be stalled."""

    def __init__(self):
        self.address = self.target = None
        self.calls = 0
        self.carried = bytearray()
        self.flowing = asyncio.Event()
        self.flowing.set()

    async def serve(self, reader, writer):
        self.calls += 1
        far_reader, far_writer = await asyncio.open_connection(*self.target)
        await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

    async def _pump(self, reader, writer):
        try:
            with suppress(ConnectionError):
                while (data := await reader.read(1 << 16)) and await self.flowing.wait():
                    if writer.is_closing():
                        return
                    self.carried += data
                    writer.write(data)
                    await writer.drain()
        finally:
            writer.close()


class Rig(AsyncExitStack):
    def __init__(self, secrets=()):
        super().__init__()
        self._secrets = secrets
        self._hosts = 0

    async def host(
        self, *, cluster="test", secrets=None, listen="127.0.0.1:0", behind=None, **changes
    ):
        """`changes` are to its bounds, or its `patience_s`."""
        self._hosts += 1
        tuning = Tuning(patience_s=changes.pop("patience_s", PATIENCE_S))
        secrets = self._secrets if secrets is None else secrets
        bounds = Bounds(**{"hello_s": PATIENCE_S, "frame_s": PATIENCE_S} | changes)
        transport = TcpTransport(cluster, credentials(*secrets) if secrets else None, bounds)
        advertised = address = await transport.bind(parse_address(listen))
        if behind is not None:
            behind.target, advertised = address, behind.address
        me = Contact(self._hosts, 1, str(advertised), f"host-{self._hosts}")
        host = Host(me, transport, address, tuning)
        self.push_async_callback(host.close)
        await transport.start(me, host)
        return host

    async def caller(self, host, first=b"", **options):
        caller = Caller(*await asyncio.open_connection(*host.address, **options))
        self.callback(caller.vanish)
        caller.send(first)
        return caller

    async def forwarder(self):
        forwarder = Forwarder()
        server = await asyncio.start_server(forwarder.serve, "127.0.0.1", 0)
        self.callback(server.close)
        self.callback(forwarder.flowing.set)
        forwarder.address = Address(*server.sockets[0].getsockname())
        return forwarder
