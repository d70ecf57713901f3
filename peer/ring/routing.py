"""Passing a request from peer to peer until it reaches the one that precedes a key."""

from collections.abc import Awaitable, Callable
from typing import Final, TypeVar

from peer.net.endpoint import CallFailed, Endpoint
from peer.ring.table import Table
from peer.tasks import Tasks
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.link import BUSY, NO_ROUTE
from protocol.messages.ring import Found, Lookup

M = TypeVar("M", bound=Message)

ROUTE_S: Final = 10.0
_MAX_DETOURS: Final = 16
_MAX_SERVING: Final = 4096


class Router:
    def __init__(
        self,
        ring: str,
        endpoint: Endpoint,
        table: Table,
        doubt: Callable[[Contact], None],
        tasks: Tasks,
    ) -> None:
        self._ring = ring
        self._endpoint = endpoint
        self._table = table
        self._doubt = doubt
        self._tasks = tasks
        self._serving = 0

    async def forward(self, key: int, request: Message, expect: type[M]) -> M | None:
        """The reply from further on, or None if no peer that answers lies between us and `key`.

        Each hop goes strictly closer, so a request cannot loop, whatever the fingers say.
        """
        failed: list[Contact] = []
        while hop := self._table.closest_before(key, failed):
            try:
                return await self._endpoint.long_call(hop, request, expect, ROUTE_S)
            except CallFailed as failure:
                if failure.reason == NO_ROUTE or len(failed) == _MAX_DETOURS:
                    raise CallFailed(NO_ROUTE) from None
                self._doubt(hop)
                failed.append(hop)
        return None

    async def lookup(self, key: int, count: int = 1) -> Found:
        """The owner of `key`, which is the first peer at or past it. Raises CallFailed."""
        table = self._table
        if found := await self.forward(key, Lookup(ring=self._ring, key=key, count=count), Found):
            return found.but(hops=found.hops + 1)
        offset = table.offset(key)
        owners = [each for each in table.routes if 0 < offset <= table.offset(each.id)]
        return Found(
            predecessor=table.me, successors=(*owners, table.me)[: max(1, min(count, table.length))]
        )

    def serve(
        self,
        sender: Contact,
        call: int,
        work: Callable[[], Awaitable[Message]],
        refusal: str = NO_ROUTE,
    ) -> None:
        """Answer a routed request with what `work` returns, or refuse it if that fails."""

        async def answer() -> None:
            try:
                self._endpoint.reply(sender, call, await work())
            except CallFailed:
                self._endpoint.refuse(sender, call, refusal)
            finally:
                self._serving -= 1

        if self._serving >= _MAX_SERVING:
            self._endpoint.refuse(sender, call, BUSY)
        else:
            self._serving += 1
            self._tasks.spawn(answer(), "route")
