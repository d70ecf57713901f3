"""The papers' network: every message arrives after a set delay, and nothing fails.

It skips connections and encoding, which is what lets 50,000 peers fit.
"""

import asyncio
import contextvars
from collections import Counter
from collections.abc import Callable

from peer.net.transport import Counters, DialFailed, Receiver
from protocol.address import Address
from protocol.contact import Contact
from protocol.messages.base import Message


class IdealNetwork:
    def __init__(self, delay_s: Callable[[Contact, Contact], float]) -> None:
        self.sent = Counter[type[Message]]()
        self.reached: set[Contact] = set()
        self._in_flight = 0
        self.receivers: dict[Contact, Receiver] = {}
        self._delay_s = delay_s
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.Context()

    def carry(self, sender: Contact, to: Contact, call: int, message: Message) -> None:
        self.sent[type(message)] += 1
        self.reached.add(to)
        self._in_flight += 1
        arrival = self._loop.time() + self._delay_s(sender, to)
        self._loop.call_at(arrival, self._arrive, sender, to, call, message, context=self._context)

    async def identify(self, caller: Contact, address: Address) -> Contact:
        raise DialFailed("a ring on this network is installed, not joined")

    async def hush(self, hop_s: float) -> None:
        """Wait for the messages that are still on their way."""
        while self._in_flight:
            await asyncio.sleep(hop_s)

    def _arrive(self, sender: Contact, to: Contact, call: int, message: Message) -> None:
        self._in_flight -= 1
        self.receivers[to].received(sender, call, message)


class IdealTransport:
    __slots__ = ("_me", "_network", "counters")

    connections = 0

    def __init__(self, network: IdealNetwork) -> None:
        self._network = network
        self.counters = Counters()

    async def start(self, me: Contact, receiver: Receiver) -> None:
        self._me = me
        self._network.receivers[me] = receiver

    def send(self, to: Contact, call: int, message: Message) -> None:
        self.counters.messages_sent += 1
        self._network.carry(self._me, to, call, message)

    async def drain(self, to: Contact) -> None:
        """Nothing is ever queued."""

    def drop(self, peer: Contact) -> None:
        """There are no connections."""

    async def resolve(self, address: Address) -> list[Address]:
        return [address]

    async def identify(self, address: Address) -> Contact:
        return await self._network.identify(self._me, address)

    async def close(self) -> None:
        """There is nothing to let go of."""
