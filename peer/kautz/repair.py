"""Finding the holders that we lack, and giving a holder to the labels that have none.

Whoever lacks a neighbour asks the registrar of that zone. A registrar that lacks a holder looks
for one, and if there is none, takes the label itself; `balance` then passes it on. So the main
ring is the arbiter, and the first label of all is only one that nobody held.
"""

import asyncio
import contextlib
import random
from itertools import islice
from typing import Final

from peer.kautz.greeter import Greeter
from peer.kautz.routing import Router
from peer.kautz.table import Table
from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from protocol.intervals import Region
from protocol.kautz import count_labels, label_at, longest_label, overlap, zone

_GAPS_AT_ONCE: Final = 8
_ADOPTED_AT_ONCE: Final = 32


class Repair:
    def __init__(
        self, ring: Ring, table: Table, greeter: Greeter, router: Router, rng: random.Random
    ) -> None:
        self._ring = ring
        self._clock = ring.endpoint.loop.time
        self._table = table
        self._greeter = greeter
        self._router = router
        self._rng = rng
        self._sought_since: dict[int, float] = {}
        """The gaps in our arc that a search has failed to fill, by where they start."""

    async def step(self) -> bool:
        """Returns whether we knew every holder that we should."""
        table = self._table
        self._adopt_vacated()
        in_arc, beside = table.missing_from_arc(), table.missing_neighbours()
        self._sought_since = {
            low: self._sought_since[low] for low, _ in in_arc if low in self._sought_since
        }
        searches = [self._fill(gap) for gap in in_arc[:_GAPS_AT_ONCE]]
        searches += [self.check_in(low) for low, _ in beside[:_GAPS_AT_ONCE]]
        if searches:
            await asyncio.gather(*searches)
        return not searches

    async def check_in(self, position: int) -> None:
        """Greet the registrar of a position, who tells us of its holder."""
        with contextlib.suppress(CallFailed):
            registrar = (await self._ring.router.lookup(position)).successors[0]
            self._greeter.greet(registrar, seeking=True)

    async def _fill(self, gap: Region) -> None:
        ring, low = self._ring, gap[0]
        began, routes = self._clock(), ring.table.routes
        if routes:
            # Our own way there may be the broken one.
            through = self._rng.choice(routes) if low in self._sought_since else None
            with contextlib.suppress(CallFailed):
                self._greeter.greet((await self._router.to_position(low, through)).holder)
                self._sought_since.pop(low, None)
                return
            for neighbour in filter(None, (ring.table.successor, ring.table.predecessor)):
                self._greeter.greet(neighbour, seeking=True)
        timing, informed = ring.endpoint.timing, bool(self._table.known())
        grace_s = 2 * timing.patience_s(began) if informed else timing.suspicion_s(began)
        if not routes or began - self._sought_since.setdefault(low, began) >= grace_s:
            self._adopt(gap)

    def _adopt_vacated(self) -> None:
        """A dead peer's label needs no search, and goes to the registrar of its first position."""
        table, vacated = self._table, self._greeter.vacated
        ours = [each for each in vacated if self._ring.owns(zone(each, table.base)[0])]
        vacated.clear()
        if free := [label for label in ours if self._is_free(label)]:
            table.change(add=free)
            self._greeter.announce()

    def _adopt(self, gap: Region) -> None:
        """A label may reach beyond our arc, and what we know. A holder there wins its part back."""
        table, base = self._table, self._table.base
        lengths = range(1, longest_label(base) + 1)
        peers = self._ring.table.size_estimate
        shortest = max((n for n in lengths if count_labels(n, base) <= peers), default=1)
        for _ in range(_ADOPTED_AT_ONCE):
            starts = [low for low, _ in table.missing_from_arc() if gap[0] <= low < gap[1]]
            if not starts:
                break
            choices = (label_at(starts[0], length, base) for length in lengths[shortest - 1 :])
            table.change(add=islice(filter(self._is_free, choices), 1))
        self._greeter.announce()

    def _is_free(self, label: str) -> bool:
        return not any(overlap(label, held) for _, held in self._table.known())
