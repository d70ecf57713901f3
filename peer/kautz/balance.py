"""Moving labels between peers: joining, leaving, and keeping one family each.

A newcomer goes to where labels are shortest, and takes half of a peer's. If that peer has only
one, the edge-node transition first turns it into a family.

Leaving is the reverse. A family too many is passed to the holder of a sibling. Where the siblings
have split, or a longer neighbour keeps the family from merging, it goes to the holder of that
longer label, who keeps it and passes on its own. So the surplus sinks to where labels are longest,
and ends in a merge.
"""

import contextlib
import random
from collections.abc import Sequence
from typing import Final

from peer.kautz.greeter import Greeter
from peer.kautz.routing import Router
from peer.kautz.table import Table
from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from protocol.contact import Contact
from protocol.kautz import by_family, family, kautz_hash, longest_label, overlap, zone
from protocol.messages.kautz import MAX_HINTS, Card, Give, Hint, Share, Shared
from protocol.messages.link import BUSY, LEAVING, NO_ROUTE, Done

_MAX_STEPS: Final = 64
_HEIRS_TRIED: Final = 4


class Balance:
    def __init__(
        self, ring: Ring, table: Table, greeter: Greeter, router: Router, rng: random.Random
    ) -> None:
        self._ring = ring
        self._endpoint = ring.endpoint
        self._table = table
        self._greeter = greeter
        self._router = router
        self._rng = rng
        self._giving = self._leaving = False

    def start(self) -> None:
        self._endpoint.handle(Share, self._on_share)
        self._endpoint.handle(Give, self._on_give)

    async def step(self) -> bool:
        """Mend one thing. Returns whether there was nothing to mend. Raises CallFailed."""
        table = self._table
        if not table.labels:
            await self.join()
        elif self._reshape():
            self._greeter.announce()
        elif surplus := by_family(table.labels)[1:]:
            await self._give(surplus[-1], await self._heir_of(surplus[-1]))
        else:
            return True
        return False

    def _reshape(self) -> bool:
        """Split the labels that are too short for their neighbours, or merge a whole family."""
        table, version = self._table, self._table.version
        for label in table.labels:
            if self._longest_beside([label]) > len(label) + 1:
                table.change(drop=[label], add=family(label, table.base))
        for siblings in by_family(table.labels):
            parent = siblings[0][1:]
            whole = parent and len(siblings) == table.base
            if whole and self._longest_beside(siblings) <= len(siblings[0]):
                table.change(drop=siblings, add=[parent])
        return table.version != version

    def _longest_beside(self, labels: Sequence[str]) -> int:
        return max((len(label) for _, label in self._table.neighbours(labels)), default=0)

    # Joining

    async def join(self, through: Contact | None = None) -> None:
        """Raises CallFailed."""
        key = kautz_hash(str(self._rng.getrandbits(64)), self._table.base)
        await self.take_share_of((await self._router.to_key(key, through)).holder)

    async def take_share_of(self, host: Contact) -> None:
        """Or of the peer that it leads to, where labels are shorter. Raises CallFailed."""
        table = self._table
        for _ in range(_MAX_STEPS):
            if host == table.me or table.labels:
                return
            shared = await self._endpoint.call(host, Share(card=table.card), Shared)
            if shared.better is None:
                self._receive(shared.labels, shared.hints)
                return
            host = shared.better
        raise CallFailed(NO_ROUTE)

    def _on_share(self, sender: Contact, call: int, share: Share) -> None:
        table = self._table
        families = by_family(table.labels)
        if len(families) == 1 and (better := self._better_host(sender)):
            self._endpoint.reply(sender, call, Shared(better=better))
            return
        if self._leaving or not families or (len(table.labels) == 1 and not self._transit()):
            self._endpoint.refuse(sender, call, BUSY)
            return
        gift = families[-1] if len(families) > 1 else table.labels[(len(table.labels) + 1) // 2 :]
        hints = self._part_with(gift, sender)
        self._greeter.note(sender, share.card.but(labels=tuple(gift)))
        self._endpoint.reply(sender, call, Shared(labels=tuple(gift), hints=hints))
        self._greeter.announce()

    def _better_host(self, newcomer: Contact) -> Contact | None:
        """A neighbour with a shorter label, or with an equal one and more of them."""
        table = self._table
        ranked = [
            ((len(label), -len(table.cards[peer].labels)), peer)
            for peer, label in table.neighbours(table.labels)
            if peer not in (table.me, newcomer)
        ]
        best = min(ranked, default=None)
        return best[1] if best and best[0] < (len(table.labels[0]), -len(table.labels)) else None

    def _transit(self) -> bool:
        """The edge-node transition, unless a neighbour that we do not know might be shorter."""
        table, label = self._table, self._table.labels[0]
        if table.missing_neighbours() or len(label) == longest_label(table.base) - 1:
            return False
        table.change(drop=[label], add=family(label, table.base))
        return True

    # Passing labels on

    async def _heir_of(self, siblings: Sequence[str]) -> Contact:
        """Raises CallFailed."""
        table, parent = self._table, siblings[0][1:]
        absent = [each for each in family(parent, table.base) if each not in siblings]
        if absent:
            known = [each for each in table.known() if any(overlap(each[1], u) for u in absent)]
            if not known:
                return (await self._router.to_position(zone(absent[0], table.base)[0])).holder
            return min(known, key=lambda each: len(each[1]))[0]
        beside = table.neighbours(siblings)
        return max(beside, key=lambda each: len(each[1]), default=(table.me,))[0]

    async def _give(self, labels: Sequence[str], heir: Contact) -> None:
        """Raises CallFailed. Labels that may have arrived come back: rivals settle that."""
        table = self._table
        if heir == table.me or not set(labels) <= set(table.labels):
            raise CallFailed(BUSY)
        hints = self._part_with(labels, heir)
        self._giving = True
        try:
            gift = Give(card=table.card, labels=tuple(labels), hints=hints)
            await self._endpoint.call(heir, gift, Done)
        except CallFailed:
            table.change(add=labels)
            raise
        finally:
            self._giving = False
            self._greeter.announce()

    def _part_with(self, labels: Sequence[str], heir: Contact) -> tuple[Hint, ...]:
        """Returns whom their heir must know."""
        table = self._table
        table.change(drop=labels)
        hints = table.hints_for(heir, Card(version=0, labels=tuple(labels)), everyone=True)
        return (Hint(table.me, table.version), *hints)[:MAX_HINTS]

    def _on_give(self, sender: Contact, call: int, gift: Give) -> None:
        # Two that gave to each other at once would only swap.
        if self._leaving or (self._giving and sender.id < self._table.me.id):
            self._endpoint.refuse(sender, call, LEAVING if self._leaving else BUSY)
            return
        self._endpoint.reply(sender, call)
        self._greeter.note(sender, gift.card)
        self._receive(gift.labels, gift.hints)

    def _receive(self, labels: Sequence[str], hints: Sequence[Hint]) -> None:
        self._table.change(add=labels)
        self._greeter.announce()
        self._greeter.follow(hints)

    async def leave(self) -> None:
        table = self._table
        self._leaving = True
        for siblings in by_family(table.labels):
            heirs = [*table.cards, *self._ring.table.successors]
            with contextlib.suppress(CallFailed):
                heirs.insert(0, await self._heir_of(siblings))
            for heir in heirs[:_HEIRS_TRIED]:
                with contextlib.suppress(CallFailed):
                    await self._give(siblings, heir)
                    break
