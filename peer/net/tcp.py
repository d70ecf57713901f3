"""The real transport: a capped pool of long-lived TCP connections, used in both directions."""

import asyncio
import contextlib
import errno
import os
import socket
from dataclasses import dataclass, field
from typing import Final

from peer.net.connection import HELLO_S, Connection
from peer.net.throttle import ThrottledLog
from peer.net.transport import Counters, DialFailed, Receiver, Trouble
from peer.tasks import Tasks
from protocol import limits
from protocol.address import Address, parse_address
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import encode_frame
from protocol.messages.link import OLDEST_VERSION, VERSION, Hello

_IDLE_S: Final = 300.0
_FLUSH_S: Final = 1.0
_OUR_FAULT: Final = {errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM}


class _Unreached(DialFailed):
    def __init__(self, text: str, trouble: Trouble) -> None:
        super().__init__(text)
        self.trouble = trouble


@dataclass(slots=True)
class _Dial:
    """Frames that wait for a connection."""

    frames: list[bytes] = field(default_factory=list)
    size: int = 0
    over: asyncio.Event = field(default_factory=asyncio.Event)


class TcpTransport:
    def __init__(self, cluster: str, max_connections: int = limits.CONNECTIONS) -> None:
        self.counters = Counters()
        self.hello: Hello
        self._receiver: Receiver
        self._cluster = cluster
        self._max_connections = max_connections
        self._server: asyncio.Server | None = None
        self._all: set[Connection] = set()
        self._strangers: dict[Connection, None] = {}
        self._open: dict[Contact, list[Connection]] = {}
        """Two peers that dial each other at once have two. We send on the newest."""
        self._dials: dict[Contact, _Dial] = {}
        self._tasks = Tasks()
        self._log = ThrottledLog()
        self._closed = False

    @property
    def connections(self) -> int:
        return len(self._all)

    async def bind(self, listen: Address) -> Address:
        """Take the port, and say which it is. Nobody is let in before `start`."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: Connection(self), listen.host, listen.port, backlog=1024, start_serving=False
        )
        return Address(listen.host, self._server.sockets[0].getsockname()[1])

    async def start(self, me: Contact, receiver: Receiver) -> None:
        self.hello = Hello(
            version=VERSION, oldest_version=OLDEST_VERSION, cluster=self._cluster, contact=me
        )
        self._receiver = receiver
        if self._server is not None:
            await self._server.start_serving()
        self._tasks.spawn(self._retire_idle(), "retire idle connections")

    async def close(self) -> None:
        self._closed = True
        if self._server is not None:
            self._server.close()
        await self._tasks.close()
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
        if dial.size <= limits.QUEUED_BYTES:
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
        except _Unreached as error:
            trouble = error.trouble
        except ValueError:
            trouble = Trouble.GONE
        if self._dials.get(to) is dial:
            del self._dials[to]
            dial.over.set()
            self._receiver.link_lost(to, trouble)

    async def _dial(self, address: Address) -> Contact:
        if len(self._dials) > self._max_connections:
            raise _Unreached("too many connections are being made", Trouble.OURS)
        try:
            async with asyncio.timeout(HELLO_S):
                _, connection = await asyncio.get_running_loop().create_connection(
                    lambda: Connection(self), address.host, address.port
                )
        except TimeoutError:
            raise _Unreached(f"no answer in {HELLO_S:g} s", Trouble.SILENT) from None
        except ConnectionRefusedError:
            raise _Unreached("connection refused", Trouble.GONE) from None
        except (OSError, UnicodeError) as error:
            if isinstance(error, OSError) and error.errno in _OUR_FAULT:
                self._log.warning("cannot open connections", why=os.strerror(error.errno))
                raise _Unreached(os.strerror(error.errno), Trouble.OURS) from None
            raise _Unreached(str(error), Trouble.BROKEN) from None
        await connection.greeted.wait()
        if connection.peer is None:
            raise _Unreached(connection.fault, Trouble.BROKEN)
        # Whoever dialled tidies up, and keeps the newest: an older one may be dead at one end.
        for older in self._open.get(connection.peer, [])[:-2]:
            older.retire()
        return connection.peer

    async def resolve(self, address: Address) -> list[Address]:
        if address.ip is not None:
            return [address]
        try:
            found = await asyncio.get_running_loop().getaddrinfo(
                address.host, address.port, type=socket.SOCK_STREAM
            )
        except (OSError, UnicodeError) as error:
            raise DialFailed(f"the name does not resolve: {error}") from None
        return list({Address(str(info[4][0]), address.port): None for info in found})

    async def identify(self, address: Address) -> Contact:
        text = str(address)
        for peer in self._open:
            if peer.address == text:
                return peer
        return await self._dial(address)

    # What connections tell us

    def accepted(self, connection: Connection) -> None:
        self._all.add(connection)
        self._strangers[connection] = None
        if self._closed:
            connection.abort()
        elif len(self._strangers) > self._max_connections:
            # The oldest goes, so that silent callers cannot keep real peers out.
            oldest = next(iter(self._strangers))
            del self._strangers[oldest]
            self._log.warning("too many connections without a hello", remote=oldest.remote)
            oldest.abort()

    def opened(self, connection: Connection, peer: Contact) -> None:
        self._strangers.pop(connection, None)
        self._open.setdefault(peer, []).append(connection)
        if dial := self._dials.pop(peer, None):
            for frame in dial.frames:
                connection.write(frame)
            dial.over.set()
            if dial.size > limits.QUEUED_BYTES:
                self._receiver.link_lost(peer, Trouble.OURS)
        if len(self._all) > self._max_connections:
            self._make_room(connection)

    def _make_room(self, newest: Connection) -> None:
        others = [each for group in self._open.values() for each in group if each is not newest]
        if len(others) >= self._max_connections:
            victim = min(others, key=lambda connection: connection.used_at)
            victim.retire()
            # Peers that never return a bye must not pile up either.
            if len(self._all) - len(self._strangers) > 2 * self._max_connections:
                victim.abort()

    def deliver(self, sender: Contact, call: int, message: Message | None) -> None:
        self._receiver.received(sender, call, message)

    def retired(self, connection: Connection) -> None:
        if connection.peer is not None and connection in self._open.get(connection.peer, ()):
            self._open[connection.peer].remove(connection)
            if not self._open[connection.peer]:
                del self._open[connection.peer]

    def misbehaved(self, connection: Connection, how: str) -> None:
        self.counters.bad_frames += 1
        self._log.warning("closed a connection", remote=connection.remote, why=how)

    def closed(self, connection: Connection, *, clean: bool) -> None:
        self._all.discard(connection)
        self._strangers.pop(connection, None)
        self.retired(connection)
        if connection.peer is not None and not clean and not self._closed:
            self._receiver.link_lost(connection.peer, Trouble.BROKEN)

    async def _retire_idle(self) -> None:
        while True:
            await asyncio.sleep(_IDLE_S / 4)
            stale = asyncio.get_running_loop().time() - _IDLE_S
            for connection in list(self._all):
                if connection.peer is not None and connection.used_at < stale:
                    connection.retire()
