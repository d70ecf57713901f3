"""How many messages each route is expected to take, and what earlier queries have shown.

Where nothing is known, an index gets the benefit of the doubt. Reading it is cheap beside asking
the whole ring, and it teaches the number of owners for next time.
"""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Final, NamedTuple

from cachetools import TTLCache

from peer.keywords.reader import KeywordReader
from peer.ranges.reader import RangeReader
from peer.search.station import Station
from protocol.cover import Source
from protocol.keywords import Pair
from protocol.query import Prepared
from protocol.ranges import Window

_REMEMBERED: Final = 2048
_REMEMBERED_S: Final = 300.0
_OVERSHOOT: Final = 1.2
"""Of `dynamic`, beyond the fewest peers that would do."""
_STRING_OWNERS: Final = 2
_BOOLEAN_OWNERS: Final = 16


class Experience:
    def __init__(self, station: Station) -> None:
        self._clock = station.ring.endpoint.loop.time

    @cached_property
    def owners(self) -> TTLCache[Hashable, float]:
        """Of each source that was read to its end. Infinite if it could not list them all."""
        return TTLCache(_REMEMBERED, _REMEMBERED_S, self._clock)

    @cached_property
    def density(self) -> TTLCache[int, float]:
        """Matches a peer, by the hash of an expression."""
        return TTLCache(_REMEMBERED, _REMEMBERED_S, self._clock)


class Readers(NamedTuple):
    keywords: KeywordReader
    ranges: RangeReader


class Estimates:
    """For one query."""

    def __init__(
        self,
        station: Station,
        readers: Readers,
        experience: Experience,
        question: Prepared,
        want: int | None,
    ) -> None:
        self.peers = station.ring.table.size_estimate
        self.experience = experience
        self._station = station
        self._readers = readers
        self._question = question
        self._want = want
        self._enough = None if question.ranking else want

    @cached_property
    def _own_matches(self) -> float:
        return self._station.scanner.guess_matches(self._question)

    @cached_property
    def _known_density(self) -> float | None:
        return self.experience.density.get(hash(self._question.question.where))

    def learn_density(self, matches: int, peers: float) -> None:
        self.experience.density[hash(self._question.question.where)] = matches / max(1.0, peers)

    def ring(self, sources: list[Source]) -> float:
        """`sources` are a cover, whose size says something of how common matches are."""
        want, everyone = self._enough, self.peers - 1
        if want is None:
            return 2 * everyone
        need = max(0.0, want - self._own_matches)
        density = self._known_density
        if density is None:
            # One peer is a small sample, and people ask a peer for what it has.
            density = max(self._own_matches / 4, self._share_of_fleet(sources))
        peers = min(everyone, _OVERSHOOT * need / density if density else math.inf)
        return 2 * peers + 2 * min(need, peers * density, peers)

    def _share_of_fleet(self, sources: list[Source]) -> float:
        return min(1.0, sum(map(self._owners, sources)) / self.peers)

    def source(self, source: Source) -> float:
        """To read it, and to ask as many of its owners as will be needed."""
        owners = asked = self._owners(source)
        if self._enough is not None:
            matches = (self._known_density or 0) * self.peers
            listed = min(owners, self.peers)
            asked = min(owners, self._enough * max(1.0, listed / matches if matches else 1.0))
        if isinstance(source, Pair):
            # Of equal costs, the pair with fewer owners is the likelier to have matches.
            return (
                self._readers.keywords.expected_messages(source)
                + 2 * asked
                + min(owners, self.peers) / self.peers
            )
        return self._by_tree(source, asked)

    def best_first(self, window: Window, want: int) -> float:
        """Ties and other tests can make it ask any number of owners, so only experience tells."""
        asked = self.experience.owners.get(self.ranking_key, min(self.peers, 2 * want))
        return self._by_tree(window, asked)

    def _by_tree(self, window: Window, asked: float) -> float:
        share = min(1.0, asked / self.peers)
        return self._readers.ranges.expected_messages(window, share) + 2 * asked

    @property
    def ranking_key(self) -> Hashable:
        question = self._question.question
        return hash((question.where, question.order_by, question.nearest, self._want))

    def _owners(self, source: Source) -> float:
        if (known := self.experience.owners.get(source.key)) is not None:
            return known
        if isinstance(source, Window):
            return source.share * (self.peers - 1)
        guess = _BOOLEAN_OWNERS if isinstance(source.value, bool) else _STRING_OWNERS
        return min(1 if source.path == ("id",) else guess, self.peers / 2 * guess / (guess + 1))
