"""How tall each tree is thought to be, so that a query does not probe for nodes far below it."""

import math
from functools import cached_property
from typing import Final

from cachetools import TTLCache

from peer.ring.chord import Ring
from protocol import limits

_REMEMBERED_S: Final = 600.0


class Heights:
    def __init__(self, ring: Ring) -> None:
        self._ring = ring

    @cached_property
    def _deepest(self) -> TTLCache[int, int]:
        return TTLCache(2 * limits.DEFINITIONS, _REMEMBERED_S, self._ring.endpoint.loop.time)

    def note(self, tree: int, depth: int) -> None:
        if depth > self._deepest.get(tree, -1):
            self._deepest[tree] = depth

    def of(self, tree: int) -> int:
        """The depth of the deepest leaf met lately; or else log_d N, as the paper assumes."""
        usual = math.log(self._ring.table.size_estimate, self._ring.tuning.kautz_base)
        return self._deepest.get(tree, round(usual))
