"""The last step of every index query: asking the owners that the index named."""

import asyncio
import math
from collections.abc import Collection, Iterable
from typing import Final

from peer.net.endpoint import CallFailed
from peer.search.asker import Asker
from peer.search.fanout import alone
from peer.search.request import Gap
from peer.tasks import Backoff
from protocol.contact import Contact
from protocol.messages.link import UNSUPPORTED
from protocol.messages.search import MAX_ONWARD
from protocol.ring import Branch
from protocol.waves import Pace

_WAVE_HOPS: Final = 3
_ASKED_DIRECT: Final = 48
"""Each may cost us a handshake. More than these are asked in groups."""
_ASKED_AT_ONCE: Final = 64 * MAX_ONWARD


def _count_groups(owners: int) -> int:
    return max(math.isqrt(owners), math.ceil(owners / MAX_ONWARD))


class Owners:
    def __init__(self, asker: Asker, lost: Collection[Contact]) -> None:
        self._asker = asker
        self._lost = lost
        self._asked: dict[Contact, None] = {}
        self._places: dict[int, tuple[int, int]] = {}
        """For each owner that our ring does not seem to have, the two peers around its place."""

    async def ask(self, owners: Iterable[Contact], why: str) -> None:
        """Ask those that are new to this query, in waves that stop when it has enough."""
        asker, want = self._asker, self._asker.enough
        # A peer's older life may still be listed.
        newest = {owner.id: owner for owner in sorted(owners, key=lambda each: each.incarnation)}
        if newest.pop(asker.ring.me.id, None):
            await asker.search_self()
        queue = [
            each
            for each in newest.values()
            if each not in self._asked and each not in self._lost and not asker.has_heard(each.id)
        ]
        pace = Pace(want, 8 * len(queue), asker.resources_held) if want and queue else None
        while queue and not asker.answer.full:
            size = _ASKED_AT_ONCE
            if pace and want:
                hits = map(len, asker.answer.owners.values())
                size = min(size, round(pace.next_size(len(self._asked) or 1, hits)))
                size = size if self._asked else min(size, want - asker.answer.found)
            wave, queue = queue[:size], queue[size:]
            self._asked |= dict.fromkeys(wave)
            count = len(wave) if len(wave) <= _ASKED_DIRECT else _count_groups(len(wave))
            asker.ask_groups(why, [wave[start::count] for start in range(count)])
            await asker.acknowledged(_WAVE_HOPS * asker.ring.endpoint.timing.slow_hop_s)

    async def account_for(self, owners: Collection[Contact]) -> list[Gap]:
        """Go on until each owner has answered, or its neighbours have closed the ring over it."""
        asker, ring = self._asker, self._asker.ring
        if asker.settled and all(asker.word_of(owner.id) for owner in owners):
            return []
        backoff = Backoff(ring.tuning.retry_s / 2, ring.tuning.patience_s / 2, at_once=True)
        while True:
            asker.expect_gaps(lambda: self._gaps(owners))
            await asker.acknowledged()
            missing = {owner.id: None for owner in owners if not self._accounts_for(owner.id)}
            if not missing and asker.met_a_merge and not all(map(self._answered, owners)):
                return [Gap("healing", "two rings were merging while this query ran")]
            if not missing or UNSUPPORTED in asker.misses.values():
                return self._gaps(owners)
            await backoff.wait()
            found = await asyncio.gather(*map(self._look_for, missing))
            asker.ask_peers("repair", list(dict.fromkeys(each for some in found for each in some)))

    async def _look_for(self, owner_id: int) -> list[Branch]:
        """The owner, in whichever life the ring has it, or else the two peers around its place."""
        asker = self._asker
        try:
            found = await asker.ring.router.lookup(owner_id)
        except CallFailed:
            return []
        asker.count_route(0, 2 * found.hops)
        before, owner = found.predecessor, found.successors[0]
        if owner.id != owner_id:
            self._places[owner_id] = before.id, owner.id
            return [alone(before), alone(owner)]
        # Its neighbour may reach it where we cannot.
        by_relay = owner in asker.misses and before != asker.ring.me
        return [alone(owner)._replace(child=before) if by_relay else alone(owner)]

    def _answered(self, owner: Contact) -> bool:
        """For certain, and not by the word of its neighbours."""
        return bool(self._asker.word_of(owner.id)) or owner.id in self._asker.answer.owners

    def _accounts_for(self, owner_id: int) -> bool:
        if self._asker.has_heard(owner_id):
            return True
        left, right = map(self._asker.word_of, self._places.get(owner_id, (owner_id, owner_id)))
        return bool(left and right and left.after == right.first and right.before == left.last)

    def _gaps(self, owners: Collection[Contact]) -> list[Gap]:
        asker = self._asker
        return [asker.gap_for(owner) for owner in owners if not self._accounts_for(owner.id)]
