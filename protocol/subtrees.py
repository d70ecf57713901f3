"""What DQ-DHT expects of the broadcast tree (Tables 1 and 2 of the papers).

Fingers are numbered from 1, the nearest, to u, as they are there.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Subtrees:
    peers: int
    """N"""
    arity: int
    """k"""
    fingers: int
    """u"""

    def size(self, fingers: Collection[int]) -> float:
        """N(V): the peers under these fingers."""
        return sum(self._size(finger) for finger in fingers)

    def depth(self, fingers: Collection[int]) -> float:
        """D(V), which is seldom a whole number."""
        return self._depth(max(fingers))

    def size_to_level(self, fingers: Collection[int], level: float) -> float:
        """N(V, L): the peers under these fingers, down to a level."""
        return sum(self._size_to_level(finger, level) for finger in fingers)

    def level_reaching(self, fingers: Collection[int], peers: float) -> float:
        """The least L with N(V, L) >= `peers`, and at most D(V)."""
        depth = self.depth(fingers)
        for level in range(math.ceil(depth)):
            if self.size_to_level(fingers, level) >= peers:
                return level
        return depth

    def smallest_set(self, fingers: Collection[int], peers: float) -> list[int]:
        """The subset with the least N(V) >= `peers`, or all of them if that is too many.

        Each size divides the next, so leaving out the largest that can be spared is optimal.
        """
        spare = self.size(fingers) - peers
        chosen = []
        for finger in sorted(fingers, reverse=True):
            if self._size(finger) <= spare:
                spare -= self._size(finger)
            else:
                chosen.append(finger)
        return sorted(chosen) or [min(fingers)]

    def _size(self, finger: int) -> float:
        return self.peers / math.pow(self.arity, (self.fingers - finger) // (self.arity - 1) + 1)

    def _depth(self, finger: int) -> float:
        return max(0.0, math.log(self._size(finger), self.arity))

    def _size_to_level(self, finger: int, level: float) -> float:
        depth = self._depth(finger)
        if level >= depth:
            return self._size(finger)
        total = at_level = 1.0
        for above in range(math.floor(level)):
            # The generalised binomial coefficient, one factor at a time.
            at_level *= (depth - above) / (above + 1) * (self.arity - 1)
            total += at_level
        return min(total, self._size(finger))
