"""Calling a tree node: over a direct link if that still holds, and otherwise through DK."""

from collections.abc import Awaitable, Callable
from typing import Any, Final, Generic, NamedTuple, TypeVar, cast

from peer.kautz.routing import Router
from peer.net.endpoint import CallFailed
from peer.ranges.forest import Forest
from protocol.contact import Contact
from protocol.messages.base import Message
from protocol.messages.index import MOVED
from protocol.messages.kautz import Routed
from protocol.messages.link import UNSUPPORTED, Done
from protocol.messages.ranges import Descend, Fold, Graft, Inspect, Mind, Plant

Request = Inspect | Graft | Plant | Fold | Mind | Descend
R = TypeVar("R", bound=Request)
M = TypeVar("M", bound=Message)

_CALL_S: Final = 20.0


class Absent(CallFailed):
    """The peer that should have the node does not."""


class Reached(NamedTuple, Generic[M]):
    holder: Contact
    reply: M
    hops: int


class Reach:
    def __init__(self, forest: Forest, router: Router) -> None:
        self._forest = forest
        self._router = router
        self._ring = forest.registry.ring
        self._answers: dict[type, Callable[[Contact, Any], Awaitable[Message]]] = {}

    def serve(self, model: type[R], answer: Callable[[Contact, R], Awaitable[Message]]) -> None:
        """`answer` takes this peer's own calls too, and may raise CallFailed."""

        def on_request(sender: Contact, call: int, request: R) -> None:
            if self._forest.curve.is_prefix(request.prefix):
                self._ring.router.serve(sender, call, lambda: answer(sender, request), MOVED)
            else:
                self._ring.endpoint.refuse(sender, call, UNSUPPORTED)

        self._answers[model] = answer
        self._ring.endpoint.handle(model, on_request)

    async def route(self, tree: int, prefix: str) -> Routed:
        """Raises CallFailed."""
        return await self._router.to_key(self._forest.hash_of(tree, prefix))

    async def call_at(self, peer: Contact, request: Request, expect: type[M]) -> M:
        """Raises CallFailed."""
        if peer == self._ring.me:
            return cast(M, await self._answers[type(request)](peer, request))
        return await self._ring.endpoint.long_call(peer, request, expect, _CALL_S)

    async def call(self, link: Contact | None, request: Request, expect: type[M]) -> Reached[M]:
        """Raises Absent, or another CallFailed."""
        hops, me = 0, self._ring.me
        if link is not None:
            hops += link != me
            try:
                return Reached(link, await self.call_at(link, request, expect), hops)
            except CallFailed:
                pass
        routed = await self.route(request.tree, request.prefix)
        if not routed.occupied:
            raise Absent(MOVED)
        hops += len(routed.route) + (routed.holder != me)
        return Reached(routed.holder, await self.call_at(routed.holder, request, expect), hops)

    async def alert_parent(self, tree: int, prefix: str) -> None:
        """Raises CallFailed."""
        if prefix:
            await self.call(None, Mind(tree=tree, prefix=prefix[:-1]), Done)
