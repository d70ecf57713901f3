"""This peer's part in the keyword rings, put together."""

import random

from peer.index.holder import Holder
from peer.index.janitor import Janitor
from peer.index.registry import Registry
from peer.keywords.directory import Directory
from peer.keywords.growth import Growth
from peer.keywords.keeper import Keeper
from peer.keywords.reader import KeywordReader
from peer.keywords.scheme import KeywordScheme
from peer.keywords.seats import Seats
from peer.keywords.seeker import Seeker
from peer.ring.rings import Rings
from peer.tasks import Tasks
from protocol.keywords import KEYWORD_KEYS


class Keywords:
    def __init__(self, rings: Rings, registry: Registry, rng: random.Random) -> None:
        holder = Holder(registry, KEYWORD_KEYS, rings.main.tuning.capacity)
        self.shelf = holder.shelf
        self.seats = Seats(rings, rng)
        self.seeker = Seeker(registry, self.seats, holder.shelf, rng)
        self.scheme = KeywordScheme(holder, self.seeker)
        self.reader = KeywordReader(registry, self.seeker)
        self.growth = Growth(registry, holder, self.seats, rng)
        self._directory = Directory(registry, self.seats, self.seeker, self.growth)
        janitor = Janitor(registry, holder, rng)
        self._keeper = Keeper(
            registry, holder, self.seats, self.seeker, self.growth, self._directory, janitor
        )
        self._tasks = Tasks()

    @property
    def is_super_node(self) -> bool:
        return self.seats.super is not None

    @property
    def ring_names(self) -> list[str]:
        """The keywords whose rings this peer is in."""
        seats = self.seats.by_name.values()
        return sorted(seat.label for seat in seats if seat.keyword is not None)

    def start(self) -> None:
        for part in (self.seeker, self.growth, self._directory, self._keeper):
            part.start()
        self._tasks.spawn(self._directory.keep_gate(), "keep the gate")

    async def leave(self) -> None:
        await self._tasks.close()
        await self._keeper.leave()
