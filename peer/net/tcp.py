"""The real transport: a capped pool of long-lived TCP connections, used in both directions."""

import asyncio
import contextlib
import socket
from dataclasses import dataclass, field
from typing import Final

from peer.net import sockets
from peer.net.connection import Bounds, Connection
from peer.net.sockets import Unreached
from peer.net.throttle import ThrottledLog
from peer.net.tls import Cleartext, Credentials, Tls
from peer.net.transport import Counters, Receiver, Trouble
from peer.tasks import Tasks
from protocol import limits
from protocol.address import Address, parse_address
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import encode_frame
from protocol.messages.link import OLDEST_VERSION, VERSION, Hello

_FLUSH_S: Final = 1.0


@dataclass(slots=True)
class _Dial:
    """Frames that wait for a connection."""

    frames: list[bytes] = field(default_factory=list)
    size: int = 0
    over: asyncio.Event = field(default_factory=asyncio.Event)


class TcpTransport:
    def __init__(
        self,
        cluster: str,
        credentials: Credentials | None = None,
        bounds: Bounds | None = None,
        kautz_base: int = limits.KAUTZ_BASE,
    ) -> None:
        self.counters = Counters()
        self.bounds = bounds or Bounds()
        self.hello: Hello
        self._receiver: Receiver
        self._cluster = cluster
        self._kautz_base = kautz_base
        self._credentials = credentials
        self._listener: socket.socket | None = None
        self._server: asyncio.Server | None = None
        self._all: set[Connection] = set()
        self._strangers: dict[Connection, None] = {}
        """Callers that have yet to say hello, oldest first."""
        self._leaving: dict[Connection, None] = {}
        """Those that we have said bye to, oldest first."""
        self._open: dict[Contact, list[Connection]] = {}
        """Two peers that dial each other at once have two. We send on the newest."""
        self._dials: dict[Contact, _Dial] = {}
        self._dialling = 0
        self._tasks = Tasks()
        self._log = ThrottledLog()
        self._closed = False

    @property
    def connections(self) -> int:
        return len(self._all)

    async def bind(self, listen: Address) -> Address:
        """Take the port, and say which it is. Callers wait in its backlog until `start`."""
        self._listener = sockets.listen(listen)
        return Address(listen.host, self._listener.getsockname()[1])

    async def start(self, me: Contact, receiver: Receiver) -> None:
        self.hello = Hello(
            version=VERSION,
            oldest_version=OLDEST_VERSION,
            cluster=self._cluster,
            contact=me,
            kautz_base=self._kautz_base,
        )
        self._receiver = receiver
        if self._listener is not None:
            self._server = await asyncio.get_running_loop().create_server(
                lambda: self._new(dialled=False), sock=self._listener, backlog=sockets.BACKLOG
            )
        self._tasks.spawn(self._retire_idle(), "retire idle connections")

    def rekey(self, credentials: Credentials) -> None:
        """Use these from now on, and retire whatever rests on a secret that they lack."""
        self._credentials = credentials
        for connection in list(self._all):
            if connection.peer is not None and not self._is_trusted(connection):
                connection.retire()

    def _is_trusted(self, connection: Connection) -> bool:
        trusted = self._credentials.authorities if self._credentials else ()
        return connection.layer.authorities.issubset(trusted)

    def _new(self, *, dialled: bool) -> Connection:
        layer = Tls(self._credentials, dialled=dialled) if self._credentials else Cleartext()
        return Connection(self, layer, dialled=dialled)

    async def close(self) -> None:
        self._closed = True
        if listening := self._server or self._listener:
            listening.close()
        await self._tasks.close()
        while self._dials:
            self._dials.popitem()[1].over.set()
        for connection in list(self._all):
            connection.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_S):
                for connection in list(self._all):
                    await connection.ended.wait()
        for connection in list(self._all):
            connection.abort()

    # Sending

    def send(self, to: Contact, call: int, message: Message) -> None:
        if self._closed:
            return
        frame = encode_frame(call, message)
        self.counters.messages_sent += 1
        self.counters.bytes_sent += len(frame)
        if connections := self._open.get(to):
            connections[-1].write(frame)
            return
        dial = self._dials.get(to)
        if dial is None:
            dial = self._dials[to] = _Dial()
            self._tasks.spawn(self._reach(to, dial), f"dial {to.address}")
        dial.size += len(frame)
        if dial.size <= self.bounds.queued_bytes:
            dial.frames.append(frame)

    async def drain(self, to: Contact) -> None:
        if dial := self._dials.get(to):
            await dial.over.wait()
        if connections := self._open.get(to):
            await connections[-1].writable.wait()

    def drop(self, peer: Contact) -> None:
        for connection in self._open.pop(peer, ()):
            connection.abort()

    async def _reach(self, to: Contact, dial: _Dial) -> None:
        trouble: Trouble = Trouble.BROKEN
        try:
            if await self._dial(parse_address(to.address)) != to:
                trouble = Trouble.GONE
        except Unreached as error:
            trouble = error.trouble
            if trouble is Trouble.OURS:
                self._log.warning("cannot open connections", why=str(error))
        except ValueError:
            trouble = Trouble.GONE
        if self._dials.get(to) is dial:
            del self._dials[to]
            dial.over.set()
            self._receiver.link_lost(to, trouble)

    async def _dial(self, address: Address) -> Contact:
        if self._dialling >= self.bounds.connections:
            raise Unreached("too many connections are being made", Trouble.OURS)
        self._dialling += 1
        try:
            connection = await sockets.connect(
                address, lambda: self._new(dialled=True), self.bounds.hello_s
            )
            await connection.greeted.wait()
        finally:
            self._dialling -= 1
        if connection.peer is None:
            raise Unreached(connection.fault, connection.trouble)
        # Whoever dialled tidies up, and keeps the newest: an older one may be dead at one end.
        for older in self._open.get(connection.peer, [])[:-2]:
            older.retire()
        return connection.peer

    async def resolve(self, address: Address) -> list[Address]:
        return await sockets.resolve(address)

    async def identify(self, address: Address) -> Contact:
        text = str(address)
        for peer in self._open:
            if peer.address == text:
                return peer
        return await self._dial(address)

    # What connections tell us

    def connected(self, connection: Connection) -> None:
        self._all.add(connection)
        if self._closed:
            connection.abort()
        elif not connection.dialled:
            self._strangers[connection] = None
            if oldest := self._overflow(self._strangers):
                self._log.warning("too many connections without a hello", remote=oldest.remote)

    def opened(self, connection: Connection, peer: Contact) -> None:
        self._strangers.pop(connection, None)
        self._open.setdefault(peer, []).append(connection)
        if dial := self._dials.pop(peer, None):
            for frame in dial.frames:
                connection.write(frame)
            dial.over.set()
            if dial.size > self.bounds.queued_bytes:
                self._receiver.link_lost(peer, Trouble.OURS)
        if not self._is_trusted(connection):
            # Its secret was removed during the handshake.
            connection.retire()
        elif len(self._all) > self.bounds.connections:
            self._make_room(connection)

    def _make_room(self, newest: Connection) -> None:
        others = [each for group in self._open.values() for each in group if each is not newest]
        if len(others) >= self.bounds.connections:
            min(others, key=lambda connection: connection.used_at).retire()

    def _overflow(self, waiting: dict[Connection, None]) -> Connection | None:
        """Past the cap the oldest goes, so that silent ones cannot keep real peers out."""
        if len(waiting) <= self.bounds.connections:
            return None
        oldest = next(iter(waiting))
        del waiting[oldest]
        oldest.abort()
        return oldest

    def deliver(self, sender: Contact, call: int, message: Message | None) -> None:
        self._receiver.received(sender, call, message)

    def retired(self, connection: Connection) -> None:
        self._send_no_more(connection)
        if connection in self._all:
            self._leaving[connection] = None
            self._overflow(self._leaving)

    def _send_no_more(self, connection: Connection) -> None:
        if connection.peer is not None and connection in self._open.get(connection.peer, ()):
            self._open[connection.peer].remove(connection)
            if not self._open[connection.peer]:
                del self._open[connection.peer]

    def refused(self, connection: Connection, why: str) -> None:
        self._log.warning("cannot talk to a peer", remote=connection.remote, why=why)

    def misbehaved(self, connection: Connection, how: str) -> None:
        self.counters.bad_frames += 1
        self._log.warning("closed a connection", remote=connection.remote, why=how)

    def closed(self, connection: Connection, *, clean: bool) -> None:
        self._all.discard(connection)
        self._strangers.pop(connection, None)
        self._leaving.pop(connection, None)
        self._send_no_more(connection)
        if connection.peer is not None and not clean and not self._closed:
            self._receiver.link_lost(connection.peer, Trouble.BROKEN)

    async def _retire_idle(self) -> None:
        while True:
            await asyncio.sleep(self.bounds.idle_s / 4)
            stale = asyncio.get_running_loop().time() - self.bounds.idle_s
            for connection in list(self._all):
                if connection.peer is not None and connection.used_at < stale:
                    connection.retire()
