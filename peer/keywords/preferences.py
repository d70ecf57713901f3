"""The paper's preference lists, but bounded, and expiring. They only ever save hops."""

from collections.abc import Callable
from functools import cached_property
from operator import attrgetter
from typing import Final

from cachetools import TTLCache

from protocol.intervals import IntervalMap
from protocol.messages.keywords import Listing, Located
from protocol.ring import SPACE

_KEYWORDS: Final = 1024
_VALUES: Final = 1024
_REGIONS: Final = 1024
_KEYWORD_S: Final = 600.0
_VALUE_S: Final = 60.0

_place: Final = attrgetter("holder", "low", "high", "term", "listing")


class Preferences:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._regions = IntervalMap[tuple[float, Located]]()

    @cached_property
    def rings(self) -> TTLCache[int, Listing]:
        """A remembered keyword skips the super ring."""
        return TTLCache(_KEYWORDS, _KEYWORD_S, self._clock)

    @cached_property
    def values(self) -> TTLCache[int, Located]:
        """A remembered value skips both. Its owners can satisfy a query, but not prove it."""
        return TTLCache(_VALUES, _VALUE_S, self._clock)

    def holder(self, key: int) -> Located | None:
        """Between the two: who last answered for the keys around this one."""
        piece = self._regions.at(key)
        if piece is None or piece[2][0] < self._clock():
            return None
        return piece[2][1]

    def remember(self, key: int, located: Located, *, read: bool) -> None:
        if located.listing is not None:
            self.rings[located.listing.keyword] = located.listing
        if located.term is None:
            return
        if located.ack is not None:
            located = located.but(ack=None)
        if read:
            self.values[key] = located
        last = self.holder(key)
        if last is not None and _place(last) == _place(located):
            return
        if len(self._regions.pieces) >= _REGIONS:
            self._regions = IntervalMap()
        self._regions.set(located.low, located.high, (self._clock() + _KEYWORD_S, located))

    def forget(self, key: int) -> None:
        if piece := self._regions.at(key):
            self._regions.set(piece[0], piece[1], None)

    def forget_ring(self, key: int) -> None:
        self.rings.pop(key // SPACE, None)

    def clear(self) -> None:
        self._regions = IntervalMap()
        self.rings.clear()
        self.values.clear()
