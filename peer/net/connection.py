"""One TCP connection: a hello each way, then frames, until a bye each way or a fault."""

import asyncio
import socket
from typing import Final, Protocol, cast

from protocol import limits
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import FrameError, FrameReader, encode_frame
from protocol.messages.link import Bye, Hello

HELLO_S: Final = 5.0
FRAME_S: Final = 10.0
"""For the rest of a frame to follow its first byte, and for a bye to be returned."""
UNACKNOWLEDGED_S: Final = 10
_BYE: Final = encode_frame(0, Bye())


class Pool(Protocol):
    """The owner of a connection."""

    hello: Hello

    def accepted(self, connection: "Connection") -> None: ...
    def opened(self, connection: "Connection", peer: Contact) -> None: ...
    def deliver(self, sender: Contact, call: int, message: Message | None) -> None: ...
    def retired(self, connection: "Connection") -> None: ...
    def misbehaved(self, connection: "Connection", how: str) -> None: ...
    def closed(self, connection: "Connection", *, clean: bool) -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._loop = asyncio.get_running_loop()
        self._reader = FrameReader(limits.HELLO_BYTES)
        self._socket: asyncio.Transport
        self._deadline: asyncio.TimerHandle | None = None
        self._said_bye = self._heard_bye = False
        self.peer: Contact | None = None
        self.remote = ""
        """Where the bytes come from, for logs only: a NAT may have changed it."""
        self.fault = "it closed the connection without a hello"
        self.used_at = self._loop.time()
        self.greeted = asyncio.Event()
        """Set once `peer` is known, or never will be."""
        self.writable = asyncio.Event()
        self.writable.set()
        self.ended = asyncio.Event()

    def write(self, frame: bytes) -> None:
        if self._socket.is_closing():
            return
        if (
            not self.writable.is_set()
            and self._socket.get_write_buffer_size() > limits.QUEUED_BYTES
        ):
            self._expel(f"it left over {limits.QUEUED_BYTES} bytes unread")
            return
        self.used_at = self._loop.time()
        self._socket.write(frame)

    def retire(self) -> None:
        """Send no more, and close once the other side has sent its last."""
        if not self._said_bye:
            self._said_bye = True
            self._pool.retired(self)
            self.write(_BYE)
            self._expect(FRAME_S, "it did not return our bye")

    def close(self) -> None:
        """Close once what is queued has been sent."""
        self._socket.close()

    def abort(self) -> None:
        self._socket.abort()

    def _expel(self, how: str) -> None:
        self.fault = how
        self._pool.misbehaved(self, how)
        self.abort()

    def _expect(self, seconds: float, failing: str) -> None:
        self._relax()
        self._deadline = self._loop.call_later(seconds, self._expel, failing)

    def _relax(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._socket.set_write_buffer_limits(high=2 * limits.CHUNK_BYTES)
        self.remote = ":".join(map(str, (transport.get_extra_info("peername") or ())[:2]))
        # Left alone, TCP retries a cut path for a quarter of an hour, ever more slowly.
        if (raw := transport.get_extra_info("socket")) and hasattr(socket, "TCP_USER_TIMEOUT"):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNACKNOWLEDGED_S * 1000)
        self._expect(HELLO_S, f"it sent no hello in {HELLO_S:g} s")
        self.write(encode_frame(0, self._pool.hello))
        self._pool.accepted(self)

    def data_received(self, data: bytes) -> None:
        self.used_at = self._loop.time()
        try:
            for call, message in self._reader.feed(data):
                if self._socket.is_closing():
                    return
                if self._deadline is not None and not self._said_bye:
                    self._relax()
                if self.peer is None:
                    self._greet(message)
                elif type(message) is Bye:
                    self._heard_bye = True
                    self.retire()
                    self.close()
                else:
                    self._pool.deliver(self.peer, call, message)
        except FrameError as error:
            self._expel(str(error))
        if self._reader.mid_frame and self._deadline is None:
            self._expect(FRAME_S, f"it took over {FRAME_S:g} s to finish a frame")

    def _greet(self, message: Message | None) -> None:
        if not isinstance(message, Hello):
            raise FrameError("its first frame is not a hello")
        if objection := self._pool.hello.objection(message):
            # Not an abort: our own hello tells the other side the same.
            self.fault = objection
            self._pool.misbehaved(self, objection)
            self.close()
            return
        self.peer = message.contact
        self._reader.limit = limits.FRAME_BYTES
        self._pool.opened(self, self.peer)
        self.greeted.set()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self._relax()
        for event in (self.greeted, self.writable, self.ended):
            event.set()
        self._pool.closed(self, clean=self._heard_bye and exc is None)
