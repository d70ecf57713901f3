"""One TCP connection: TLS if there is a secret, a hello each way, frames, and a bye each way.

Whenever we are waiting on the other end, one deadline is running, so no connection can be held
half open, half way through a frame, or half closed.
"""

import asyncio
import socket
from dataclasses import dataclass
from typing import Final, Protocol, cast

from peer.net.tls import Layer, Refusal
from peer.net.transport import Trouble
from protocol import limits
from protocol.address import Address
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import FrameError, FrameReader, encode_frame
from protocol.messages.link import Bye, Hello

HELLO_S: Final = 5.0
UNACKNOWLEDGED_S: Final = 10
_FRAMES_A_TURN: Final = 256
"""Then other connections and the timers have theirs."""
_BYE: Final = encode_frame(0, Bye())


@dataclass(frozen=True, slots=True, kw_only=True)
class Bounds:
    connections: int = limits.CONNECTIONS
    """Open ones. As many again may be dialling, be yet to say hello, or be saying bye."""
    queued_bytes: int = limits.QUEUED_BYTES
    hello_s: float = HELLO_S
    """To connect, and then for the handshake and the hello together."""
    frame_s: float = 10.0
    """For the rest of a frame to follow its first byte, and for a bye to be returned."""
    idle_s: float = 300.0


class Pool(Protocol):
    """The owner of a connection."""

    hello: Hello
    bounds: Bounds

    def connected(self, connection: "Connection") -> None: ...
    def opened(self, connection: "Connection", peer: Contact) -> None: ...
    def deliver(self, sender: Contact, call: int, message: Message | None) -> None: ...
    def retired(self, connection: "Connection") -> None: ...
    def refused(self, connection: "Connection", why: str) -> None: ...
    def misbehaved(self, connection: "Connection", how: str) -> None: ...
    def closed(self, connection: "Connection", *, clean: bool) -> None: ...


class Connection(asyncio.Protocol):
    def __init__(self, pool: Pool, layer: Layer, *, dialled: bool) -> None:
        self._pool = pool
        self._bounds = pool.bounds
        self._loop = asyncio.get_running_loop()
        self._reader = FrameReader(limits.HELLO_BYTES)
        self._socket: asyncio.Transport
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0
        self._deadline: asyncio.TimerHandle | None = None
        self._said_hello = self._said_bye = self._heard_bye = False
        self._refused = self._aborted = self._reading = self._paused = False
        self.layer = layer
        self.dialled = dialled
        self.peer: Contact | None = None
        self.remote = ""
        """Where the bytes come from, for logs only: a NAT may have changed it."""
        self.fault = "it closed the connection without a hello"
        self.trouble = Trouble.BROKEN
        """With `fault`, why there is no `peer`."""
        self.used_at = self._loop.time()
        self.greeted = asyncio.Event()
        """Set once `peer` is known, or never will be."""
        self.writable = asyncio.Event()
        self.writable.set()
        self.ended = asyncio.Event()

    # Sending

    def write(self, frame: bytes) -> None:
        """The frames of one turn of the loop share a system call, and a TLS record."""
        if not self._unsent and not self._reading:
            self._loop.call_soon(self._flush)
        self._unsent.append(frame)
        self._unsent_bytes += len(frame)
        if self._unsent_bytes >= limits.CHUNK_BYTES:
            self._flush()

    def _flush(self) -> None:
        frames = b"".join(self._unsent)
        self._unsent, self._unsent_bytes = [], 0
        if self._socket.is_closing() or self._refused:
            return
        if self._socket.get_write_buffer_size() > self._bounds.queued_bytes:
            self._expel(f"it left over {self._bounds.queued_bytes} bytes unread")
        elif data := self.layer.wrap(frames):
            self.used_at = self._loop.time()
            self._socket.write(data)

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    # Opening

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self._socket.set_write_buffer_limits(high=2 * limits.CHUNK_BYTES)
        if source := transport.get_extra_info("peername"):
            self.remote = str(Address(*source[:2]))
        # Left alone, TCP retries a cut path for a quarter of an hour, ever more slowly.
        if (raw := transport.get_extra_info("socket")) and hasattr(socket, "TCP_USER_TIMEOUT"):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNACKNOWLEDGED_S * 1000)
        self._expect(self._bounds.hello_s, "it sent no hello")
        self._introduce()
        self._pool.connected(self)

    def _introduce(self) -> None:
        """Send the handshake's next flight, and the hello once the layer can carry it."""
        if self.layer.established:
            self._said_hello = True
            self._unsent.append(encode_frame(0, self._pool.hello))
        self._flush()

    def _greet(self, message: Message | None) -> None:
        if not isinstance(message, Hello):
            raise FrameError("its first frame is not a hello")
        if objection := self._pool.hello.objection(message):
            self.trouble = Trouble.GONE
            raise Refusal(objection)
        self._relax()
        self.peer = message.contact
        self._reader.limit = limits.FRAME_BYTES
        self._pool.opened(self, self.peer)
        self.greeted.set()

    # Receiving

    def data_received(self, data: bytes) -> None:
        if self._refused:
            return
        self.used_at = self._loop.time()
        try:
            frames = self.layer.unwrap(data)
        except Refusal as refusal:
            self._refuse(str(refusal))
            return
        if not self._said_hello:
            self._introduce()
        self._reader.feed(frames)
        self._take_frames()

    def _take_frames(self) -> None:
        """Replies to them leave together at the end, without waiting for the loop to turn."""
        reader, is_closing, taken = self._reader, self._socket.is_closing, 0
        self._reading = True
        try:
            while taken < _FRAMES_A_TURN and not is_closing() and (frame := reader.take()):
                self._take(*frame)
                taken += 1
        except Refusal as refusal:
            self._refuse(str(refusal))
        except FrameError as error:
            self._expel(str(error))
        finally:
            self._reading = False
            if self._unsent:
                self._flush()
        if is_closing() or self._refused:
            return
        if taken == _FRAMES_A_TURN:
            self._paused = True
            self._socket.pause_reading()
            self._loop.call_soon(self._take_frames)
            return
        if self._paused:
            self._paused = False
            self._socket.resume_reading()
        if self.layer.finished:
            self.eof_received()
        elif self._deadline is None and (reader.mid_frame or self.layer.mid_record):
            self._expect(self._bounds.frame_s, "it did not finish a frame")

    def _take(self, call: int, message: Message | None) -> None:
        if self.peer is None:
            self._greet(message)
        elif type(message) is Bye:
            self._heard_bye = True
            self.retire()
            self.close()
        else:
            if self._deadline is not None and not self._said_bye:
                self._relax()
            self._pool.deliver(self.peer, call, message)

    # Ending

    def retire(self) -> None:
        """Send no more, and close once the other side has sent its last."""
        if not self._said_bye:
            self._said_bye = True
            self._pool.retired(self)
            self.write(_BYE)
            self._expect(self._bounds.frame_s, "it did not return our bye")

    def close(self) -> None:
        """Close once what is queued has been sent."""
        self._flush()
        self._socket.close()

    def abort(self) -> None:
        self._aborted = True
        self._socket.abort()

    def _refuse(self, why: str) -> None:
        if self.peer is not None:
            self._expel(why)
            return
        # Our hello or alert tells the other side the same. Closing with its bytes unread would
        # send a reset, which can overtake them, so we wait for it to hang up.
        self._flush()
        self._refused = True
        self.fault = why
        self._pool.refused(self, why)
        self.greeted.set()
        if not self._socket.is_closing():
            self._socket.write_eof()

    def _expel(self, how: str) -> None:
        if not (self._refused or self._aborted):
            self.fault = how
            self._pool.misbehaved(self, how)
        self.abort()

    def _expect(self, seconds: float, failing: str) -> None:
        self._relax()
        self._deadline = self._loop.call_later(seconds, self._expel, f"{failing} in {seconds:g} s")

    def _relax(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None

    def eof_received(self) -> None:
        # The default is to flush first, and so to wait for ever on one that does not read.
        self.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._relax()
        for event in (self.greeted, self.writable, self.ended):
            event.set()
        self._pool.closed(self, clean=self._heard_bye and exc is None and not self._aborted)
