"""Requests and replies, over any transport.

Every call ends, with a reply or with `CallFailed`. There are two sorts. A *quick* call is
answered from memory, so it has a short timeout and measures the round trip. A *long* call waits
on other peers in turn, so no timeout could tell a slow subtree from a dead child. While one is
open and its peer is quiet we ping that peer, and fail the call if the ping does.
"""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from peer.net.timing import Timing
from peer.net.transport import Transport, Trouble
from peer.tuning import Tuning
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.link import UNSUPPORTED, Done, Ping, Refused

M = TypeVar("M", bound=Message)

DONE = Done()
PING = Ping()


class CallFailed(Exception):
    def __init__(self, reason: Trouble | str) -> None:
        super().__init__(reason)
        self.reason = reason
        """A `Trouble`, or the word that the peer refused with."""

    @property
    def refused(self) -> bool:
        return not isinstance(self.reason, Trouble)


@dataclass(slots=True)
class _Call:
    expect: type[Message]
    finish: Callable[[Any], None]
    sent_at: float
    deadline: float
    quick: bool


@dataclass(slots=True)
class _Callee:
    heard_at: float
    pinged: bool = False
    calls: dict[int, _Call] = field(default_factory=dict)


def _settle(future: asyncio.Future[Any], outcome: object) -> None:
    if not future.done():
        future.set_result(outcome)


class Endpoint:
    def __init__(self, me: Contact, transport: Transport, tuning: Tuning) -> None:
        self.me = me
        self.transport = transport
        self.timing = Timing(tuning)
        self.loop = asyncio.get_running_loop()
        self.link_watchers: list[Callable[[Contact], None]] = []
        self._tick_s = tuning.patience_s / 2
        self._handlers: dict[int, Callable[[Contact, int, Any], None]] = {}
        self._callees: dict[Contact, _Callee] = {}
        self._last_call = 0
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._closed = False
        self.handle(Ping, self._on_ping)

    def handle(self, model: type[M], handler: Callable[[Contact, int, M], None]) -> None:
        """Have `handler(sender, call, message)` take a kind. It may `reply` then or later."""
        if model.KIND in self._handlers:
            raise ValueError(f"{model.__name__} has a handler already")
        self._handlers[model.KIND] = handler

    def tell(self, peer: Contact, message: Message) -> None:
        self.transport.send(peer, 0, message)

    def reply(self, caller: Contact, call: int, message: Message = DONE) -> None:
        if call:
            self.transport.send(caller, -call, message)

    def refuse(self, caller: Contact, call: int, reason: str) -> None:
        self.reply(caller, call, Refused(reason=reason))

    def request(
        self,
        peer: Contact,
        message: Message,
        expect: type[M],
        finish: Callable[[M | CallFailed], None],
        timeout_s: float,
        *,
        quick: bool = False,
    ) -> None:
        """Start a call. `finish` gets its outcome, and is never called from within."""
        if self._closed:
            return
        now = self.loop.time()
        callee = self._callees.get(peer)
        if callee is None:
            callee = self._callees[peer] = _Callee(now)
        self._last_call += 1
        callee.calls[self._last_call] = _Call(expect, finish, now, now + timeout_s, quick)
        self.transport.send(peer, self._last_call, message)
        if self._timer is None:
            self._wind(now)

    async def call(
        self, peer: Contact, message: Message, expect: type[M], timeout_s: float | None = None
    ) -> M:
        """A quick call. Raises CallFailed."""
        timeout_s = timeout_s or 2 * self.timing.patience_s(self.loop.time())
        return await self._call(peer, message, expect, timeout_s, quick=True)

    async def long_call(
        self, peer: Contact, message: Message, expect: type[M], timeout_s: float
    ) -> M:
        """Raises CallFailed."""
        return await self._call(peer, message, expect, timeout_s, quick=False)

    async def _call(
        self, peer: Contact, message: Message, expect: type[M], timeout_s: float, *, quick: bool
    ) -> M:
        future: asyncio.Future[M | CallFailed] = self.loop.create_future()
        self.request(peer, message, expect, partial(_settle, future), timeout_s, quick=quick)
        outcome = await future
        if isinstance(outcome, CallFailed):
            raise CallFailed(outcome.reason)  # Raising `outcome` would tie this frame in a cycle.
        return outcome

    def close(self) -> None:
        """Forget every open call. Whoever waits on one has been cancelled by now."""
        self._closed = True
        self._callees.clear()
        self._unwind()

    # What the transport tells us

    def received(self, sender: Contact, call: int, message: Message | None) -> None:
        if self._closed:
            return
        callee = self._callees.get(sender)
        if callee is not None:
            callee.heard_at = self.loop.time()
        if call < 0:
            if callee is not None and -call in callee.calls:
                self._replied(sender, callee, -call, message)
        elif message is not None and (handler := self._handlers.get(message.KIND)):
            handler(sender, call, message)
        else:
            self.refuse(sender, call, UNSUPPORTED)

    def link_lost(self, peer: Contact, trouble: Trouble) -> None:
        if self._closed:
            return
        self._fail(peer, trouble, lambda call: True)
        for watcher in self.link_watchers:
            watcher(peer)

    def _on_ping(self, sender: Contact, call: int, ping: Ping) -> None:
        self.reply(sender, call)

    def _replied(self, peer: Contact, callee: _Callee, number: int, reply: Message | None) -> None:
        call = self._take(peer, callee, number)
        if call.quick:
            self.timing.measured(callee.heard_at - call.sent_at)
        if type(reply) is call.expect:
            call.finish(reply)
        else:
            call.finish(CallFailed(reply.reason if isinstance(reply, Refused) else UNSUPPORTED))

    def _take(self, peer: Contact, callee: _Callee, number: int) -> _Call:
        call = callee.calls.pop(number)
        if not callee.calls:
            del self._callees[peer]
            if not self._callees:
                self._unwind()
        return call

    def _fail(self, peer: Contact, trouble: Trouble, doomed: Callable[[_Call], bool]) -> None:
        if callee := self._callees.get(peer):
            numbers = [number for number, call in callee.calls.items() if doomed(call)]
            for call in [self._take(peer, callee, number) for number in numbers]:
                call.finish(CallFailed(trouble))

    # One timer watches all calls, and runs only while there are some

    def _wind(self, now: float) -> None:
        self._timer_due = now + self._tick_s
        self._timer = self.loop.call_at(self._timer_due, self._tick)

    def _unwind(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _tick(self) -> None:
        now = self.loop.time()
        late_s = now - self._timer_due
        self._wind(now)
        if late_s > self._tick_s:
            # The replies may be waiting in our own sockets. Time that we lost counts against
            # nobody else.
            self.timing.lagged(now)
            for callee in self._callees.values():
                callee.heard_at += late_s
                for call in callee.calls.values():
                    call.sent_at = min(now, call.sent_at + late_s)
                    call.deadline += late_s
        patience_s = self.timing.patience_s(now)
        for peer, callee in list(self._callees.items()):
            self._fail(peer, Trouble.SILENT, lambda call: call.deadline <= now)
            quiet = now - callee.heard_at >= patience_s and not callee.pinged
            if quiet and not all(call.quick for call in callee.calls.values()):
                self._ping(peer, callee, patience_s)

    def _ping(self, peer: Contact, callee: _Callee, patience_s: float) -> None:
        def finish(outcome: Done | CallFailed) -> None:
            callee.pinged = False
            if isinstance(outcome, CallFailed) and self.loop.time() - callee.heard_at >= patience_s:
                self._fail(peer, Trouble.SILENT, lambda call: not call.quick)

        callee.pinged = True
        self.request(peer, PING, Done, finish, patience_s, quick=True)
