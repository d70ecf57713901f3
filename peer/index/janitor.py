"""Clearing out the entries of owners that have gone.

A stale entry only costs an asker a wasted question, so there is no hurry. An owner that we drop
while it is alive is outside our ring, and the merge that brings it back has it publish again.
"""

import asyncio
import contextlib
import random
from collections import Counter
from typing import Final

from peer.index.holder import Holder
from peer.index.registry import Registry
from peer.net.endpoint import CallFailed
from peer.resources.slices import slices
from peer.ring.detector import Health
from protocol.charter import ALL_KEYS
from protocol.contact import Contact

_SWEEP_S: Final = 2.0
_SPOT_CHECK_S: Final = 30.0
_SILENT_S: Final = 30.0
"""By then an owner beyond a partition has its own holders, and no longer reads from us."""
_AT_ONCE: Final = 32


class Janitor:
    def __init__(self, registry: Registry, holder: Holder, rng: random.Random) -> None:
        self._registry = registry
        self._ring = registry.ring
        self._holder = holder
        self._shelf = holder.shelf
        self._arrivals = 0
        self._rng = rng
        self._doubted: dict[Contact, float | None] = {}
        """Each with the time at which it was first found silent."""

    def doubt(self, peer: Contact) -> None:
        if peer in self._shelf.owners and peer != self._ring.me:
            self._doubted.setdefault(peer, None)

    async def run(self) -> None:
        """Runs for as long as this peer holds anything."""
        while True:
            await asyncio.sleep(_SWEEP_S)
            for peer in self._registry.lost:
                self.doubt(peer)
            self._doubt_double_lives()
            if self._shelf.owners and self._rng.random() < _SWEEP_S / _SPOT_CHECK_S:
                self.doubt(self._rng.choice(list(self._shelf.owners)))
            now = self._ring.endpoint.loop.time()
            due = [
                peer
                for peer, since in self._doubted.items()
                if since is None or now - since > _SILENT_S
            ][:_AT_ONCE]
            serials = [self._shelf.serial_of(peer) for peer in due]
            verdicts = await asyncio.gather(*map(self._has_gone, due))
            judged = zip(due, serials, verdicts, strict=True)
            await self._drop({peer: serial for peer, serial, gone in judged if gone})

    def _doubt_double_lives(self) -> None:
        """An owner that has restarted is here twice, and either life may have come first."""
        shelf = self._shelf
        if self._arrivals == shelf.arrivals:
            return
        self._arrivals = shelf.arrivals
        lives = Counter(peer.id for peer in shelf.owners)
        for peer in shelf.owners:
            if lives[peer.id] > 1:
                self.doubt(peer)

    async def _has_gone(self, peer: Contact) -> bool:
        ring, since = self._ring, self._doubted.pop(peer)
        if peer not in self._shelf.owners:
            return False
        health = await ring.detector.check(peer)
        if health is Health.ALIVE:
            return False
        with contextlib.suppress(CallFailed):
            if (await ring.router.lookup(peer.id)).successors[0] != peer:
                if health is Health.GONE or since is not None:
                    return True
                self._doubted[peer] = ring.endpoint.loop.time()
                return False
        self.doubt(peer)
        return False

    async def _drop(self, gone: dict[Contact, int]) -> None:
        """But not an owner that has published since we began to judge it."""
        shelf, judged = self._shelf, list(gone)
        keys = list(shelf.keys(*ALL_KEYS)) if gone else []
        async for some in slices(keys):
            gone = {
                peer: serial for peer, serial in gone.items() if shelf.serial_of(peer) == serial
            }
            for key in some:
                shelf.remove(key, gone)
        # A parcel may have brought more of their entries meanwhile.
        for peer in judged:
            self.doubt(peer)
        if keys:
            self._holder.on_write(ALL_KEYS, {})
