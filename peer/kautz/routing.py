"""Routing by shifting letters: each hop goes to the out-neighbour for the next letter."""

import random
from collections.abc import Callable, Sequence

from peer.kautz.greeter import Greeter
from peer.kautz.table import Table
from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from peer.ring.routing import ROUTE_S
from protocol.contact import Contact
from protocol.kautz import Course, label_at, longest_label, zone
from protocol.messages.kautz import MAX_HOPS, Route, Routed, Stop
from protocol.messages.link import NO_ROUTE


class Router:
    def __init__(self, ring: Ring, table: Table, greeter: Greeter, rng: random.Random) -> None:
        self.is_occupied: Callable[[str], bool] = lambda key: False
        self._ring = ring
        self._table = table
        self._greeter = greeter
        self._rng = rng

    def start(self) -> None:
        self._ring.endpoint.handle(Route, self._on_route)

    def owns(self, key: str) -> bool | None:
        """None while we do not know the neighbour that decides."""
        step = self._table.step(Course.of_key(key))
        return step.onward is None if step else None if self._table.labels else False

    async def to_key(self, key: str, through: Contact | None = None) -> Routed:
        """Raises CallFailed."""
        return await self._set_out(Course.of_key(key), through)

    async def to_position(self, position: int, through: Contact | None = None) -> Routed:
        """To the label whose zone holds it. Raises CallFailed."""
        base = self._table.base
        length = max((len(label) for _, label in self._table.known()), default=1)
        while length < longest_label(base):
            length += 1
            found = await self._set_out(Course(label_at(position, length, base), False), through)
            low, high = zone(found.label, base)
            if low <= position < high:
                return found
            length = max(length, len(found.label))
        raise CallFailed(NO_ROUTE)

    async def _set_out(self, course: Course, through: Contact | None) -> Routed:
        if through is not None:
            return await self._forward(course, through, 0)
        return await self._route(course, 0, self._ring.table.routes)

    async def _route(self, course: Course, hops: int, strangers: Sequence[Contact] = ()) -> Routed:
        table = self._table
        if step := table.step(course):
            if step.onward is None:
                occupied = course.to_key and self.is_occupied(course.letters[1:])
                here = (Stop(table.me.name, step.label),) if hops else ()
                return Routed(holder=table.me, label=step.label, occupied=occupied, route=here)
            onward = step.onward
        elif not table.labels and (doors := [peer for peer, _ in table.known()] or strangers):
            onward = self._rng.choice(doors)
        else:
            raise CallFailed(NO_ROUTE)
        found = await self._forward(course, onward, hops)
        if not hops:
            return found
        here = (Stop(table.me.name, step.label if step else ""),)
        return found.but(route=here + found.route)

    async def _forward(self, course: Course, onward: Contact, hops: int) -> Routed:
        if hops >= MAX_HOPS:
            raise CallFailed(NO_ROUTE)
        request = Route(letters=course.letters, to_key=course.to_key, hops=hops + 1)
        try:
            return await self._ring.endpoint.long_call(onward, request, Routed, ROUTE_S)
        except CallFailed as failure:
            if not failure.refused:
                self._greeter.doubt(onward)
            raise CallFailed(NO_ROUTE) from None

    def _on_route(self, sender: Contact, call: int, route: Route) -> None:
        course = Course(route.letters, route.to_key)
        self._ring.router.serve(sender, call, lambda: self._route(course, route.hops))
