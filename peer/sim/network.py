"""A network that fails as TCP does.

Messages travel in order over connections that must be dialled. A cut
path does not lose them: it holds them up, with retransmissions that back off, until the path
heals or the connection times out. A killed process closes its connections and its port refuses
new ones. A machine that loses power says nothing at all.
"""

import asyncio
import contextvars
import random
from collections import deque
from collections.abc import Callable
from typing import Final

from peer.net.transport import Counters, DialFailed, Receiver, Trouble
from peer.sim.loop import PROCESS, VirtualLoop
from protocol.address import Address, parse_address
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.framing import FrameReader, encode_frame

# The first two are what the TCP transport sets, and the next two are Linux's.
_DIAL_S: Final = 5.0
UNACKNOWLEDGED_S: Final = 10.0
_RETRANSMIT_S: Final = 0.2
_SYN_AGAIN_S: Final = 1.0
_POLL_S: Final = 0.05

Frame = tuple[int, Message]


class Network:
    def __init__(self, rng: random.Random, delay_s: tuple[float, float] = (0.001, 0.005)) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, VirtualLoop)
        self.loop = loop
        self.rng = rng
        self.delay_s = delay_s
        self.encoding = True
        """Whether messages really go through msgpack, which is a quarter of the work."""
        self.names: dict[str, list[str]] = {}
        """DNS: the hosts that a name stands for."""
        self.listeners: dict[str, SimTransport] = {}
        self.dark: dict[str, None] = {}
        """Hosts without power."""
        self.cuts: list[Callable[[str, str], bool]] = []
        """Each says whether packets from one host to another are dropped."""
        self.tamper: Callable[[Contact, Contact, Message], Message] | None = None
        """Lets a test see, or spoil, each message as it arrives."""
        self.context = contextvars.Context()

    def passes(self, source: str, target: str) -> bool:
        if self.dark and (source in self.dark or target in self.dark):
            return False
        return not (self.cuts and any(cut(source, target) for cut in self.cuts))

    def delay(self) -> float:
        low, high = self.delay_s
        return low + (high - low) * self.rng.random()


class _End:
    """One end of a connection."""

    def __init__(self, owner: "SimTransport", peer: Contact) -> None:
        self.owner = owner
        self.peer = peer
        self.other: _End
        self.open = True
        self._unsent: deque[Frame | None] = deque()
        """None is the close."""
        self._stalled_s = 0.0

    def write(self, frame: Frame | None) -> None:
        self._unsent.append(frame)
        if len(self._unsent) == 1:
            self._send_in(self.owner.network.delay())

    def close(self, *, tell_owner: bool) -> None:
        if self.open:
            self.open = False
            self.owner.forget(self, tell_owner)
            self.write(None)

    def _send_in(self, seconds: float) -> None:
        network = self.owner.network
        network.loop.call_later(seconds, self._arrive, context=network.context)

    def _arrive(self) -> None:
        here, there = self.owner, self.other.owner
        if not here.network.passes(here.host, there.host):
            if self._stalled_s < UNACKNOWLEDGED_S:
                wait_s = min(self._stalled_s + _RETRANSMIT_S, UNACKNOWLEDGED_S - self._stalled_s)
                self._stalled_s += wait_s
                self._send_in(wait_s)
            else:
                self._reset()
            return
        self._stalled_s = 0.0
        if not self.other.open:
            self._reset()
            return
        frames, self._unsent = self._unsent, deque()
        for frame in frames:
            if frame is None:
                self.other.close(tell_owner=True)
            else:
                there.deliver(self.other.peer, frame)

    def _reset(self) -> None:
        self._unsent.clear()
        if self.open:
            self.open = False
            self.owner.forget(self, True)


class SimTransport:
    """The sockets of one process."""

    def __init__(self, network: Network, host: str) -> None:
        self.network = network
        self.host = host
        self.counters = Counters()
        self.on_drop: Callable[[Contact], None] | None = None
        self.context = contextvars.Context()
        self.context.run(PROCESS.set, self)
        self.me: Contact
        self._receiver: Receiver
        self._ends: dict[Contact, list[_End]] = {}
        self._dials: dict[Contact, list[Frame]] = {}
        self._reader = FrameReader()
        self._alive = True

    @property
    def connections(self) -> int:
        return sum(map(len, self._ends.values()))

    async def start(self, me: Contact, receiver: Receiver) -> None:
        self.me, self._receiver = me, receiver
        self.network.listeners[self.host] = self

    async def close(self) -> None:
        self.kill()

    def kill(self) -> None:
        self._alive = False
        if self.network.listeners.get(self.host) is self:
            del self.network.listeners[self.host]
        for ends in list(self._ends.values()):
            for end in list(ends):
                end.close(tell_owner=False)

    def break_connections(self, share: float) -> None:
        """Reset some, losing whatever is in flight towards us."""
        for ends in list(self._ends.values()):
            for end in list(ends):
                if self.network.rng.random() < share:
                    end.close(tell_owner=True)

    def send(self, to: Contact, call: int, message: Message) -> None:
        if not self._alive:
            return
        self.counters.messages_sent += 1
        if self.network.encoding:
            encoded = encode_frame(call, message)
            self.counters.bytes_sent += len(encoded)
            [(call, decoded)] = self._reader.feed(encoded)
            assert decoded is not None
            message = decoded
        frame = call, message
        if ends := self._ends.get(to):
            ends[-1].write(frame)
        elif to in self._dials:
            self._dials[to].append(frame)
        else:
            self._dials[to] = frames = [frame]
            self.network.loop.create_task(self._reach(to, frames))

    async def drain(self, to: Contact) -> None:
        """Queues here have no limit."""

    def drop(self, peer: Contact) -> None:
        if self.on_drop is not None and self._alive:
            self.on_drop(peer)
        for end in list(self._ends.get(peer, ())):
            end.close(tell_owner=True)

    async def resolve(self, address: Address) -> list[Address]:
        hosts = [address.host] if address.ip else self.network.names.get(address.host)
        if not hosts:
            raise DialFailed("the name does not resolve")
        return [Address(host, address.port) for host in hosts]

    async def identify(self, address: Address) -> Contact:
        for peer in self._ends:
            if peer.address == str(address):
                return peer
        found = await self._dial(address.host)
        if isinstance(found, Trouble):
            raise DialFailed(found)
        return found

    async def _reach(self, to: Contact, frames: list[Frame]) -> None:
        found = await self._dial(parse_address(to.address).host)
        if self._dials.get(to) is frames:
            del self._dials[to]
            if self._alive:
                self._receiver.link_lost(to, found if isinstance(found, Trouble) else Trouble.GONE)

    async def _dial(self, host: str) -> Contact | Trouble:
        network = self.network
        give_up_at = network.loop.time() + _DIAL_S
        while self._alive and network.loop.time() < give_up_at:
            await asyncio.sleep(2 * network.delay())
            if not (network.passes(self.host, host) and network.passes(host, self.host)):
                await asyncio.sleep(_SYN_AGAIN_S)
            elif (listener := network.listeners.get(host)) is None:
                return Trouble.GONE
            elif network.loop.is_frozen(listener):
                await asyncio.sleep(_POLL_S)
            elif self._alive:
                if listener is not self:
                    ours, theirs = _End(self, listener.me), _End(listener, self.me)
                    ours.other, theirs.other = theirs, ours
                    self._open(ours)
                    listener._open(theirs)
                return listener.me
        return Trouble.SILENT

    def _open(self, end: _End) -> None:
        self._ends.setdefault(end.peer, []).append(end)
        for frame in self._dials.pop(end.peer, ()):
            end.write(frame)

    def forget(self, end: _End, tell_owner: bool) -> None:
        self._ends[end.peer].remove(end)
        if not self._ends[end.peer]:
            del self._ends[end.peer]
        if tell_owner:
            self.network.loop.call_soon(self._lose, end.peer, context=self.context)

    def _lose(self, peer: Contact) -> None:
        if self._alive:
            self._receiver.link_lost(peer, Trouble.BROKEN)

    def deliver(self, sender: Contact, frame: Frame) -> None:
        self.network.loop.call_soon(self._receive, sender, frame, context=self.context)

    def _receive(self, sender: Contact, frame: Frame) -> None:
        call, message = frame
        if self.network.tamper is not None:
            message = self.network.tamper(sender, self.me, message)
        if self._alive:
            self._receiver.received(sender, call, message)
