"""How far each wave of a `dynamic` search goes, and which arcs it takes.

DQ-DHT can only ask whole subtrees, whose sizes go up in powers of k. But a broadcast's limit may
be any identifier, so a wave may be any length. Each peer that the asker knows heads a *lane*,
which runs to the next such peer, and a wave takes the next slice of several lanes at once. Its
trees are shallow, it samples the whole ring, and no peer is asked twice.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

from protocol.ring import SPACE, advance

# Tuned in the simulator; docs/benchmarks.md has the outcome.
_PROBE_PER_RESULT: Final = 2
"""The probe is enough if half of all resources match."""
_PROBE_SHARE: Final = 1 / 8
_MAX_GROWTH: Final = 24
_SURE_SHARE: Final = 1 / 4
"""With this much of `want` in hand, the next wave is meant to be the last."""
_MARGIN: Final = 0.7
"""Deviations past the mark that such a wave aims, since falling short costs a whole wave."""
_DISAPPOINTED_GROWTH: Final = 3
_PEERS_PER_DETOUR: Final = 48
_EXTRA_LEVELS: Final = 1.9
"""Random identifiers make a tree this much deeper than log_k of its size."""


class Pace:
    """Sizes each wave from what the earlier ones found."""

    def __init__(self, want: int, peers: int, held: int) -> None:
        """`held` is how many resources the asker has, matching or not."""
        self._want = want
        self._held = held
        self._peers = peers
        self._last_size = self._last_found = self._last_hope = 0.0

    def next_size(self, asked: float, hits_by_owner: Iterable[int]) -> float:
        """How many more peers to ask. `asked` counts the asker, and so do the hits."""
        counts = list(hits_by_owner)
        found = sum(counts)
        need = self._want - found
        if not self._last_size:
            # All that we have to go on is the asker itself.
            size = _PROBE_PER_RESULT * need / (found or self._held or 1) - 1
            size = min(size, max(2, _PROBE_SHARE * self._peers)) // 1
        elif not found:
            size = asked * min(max(2, self._want / (self._held or 1)), _MAX_GROWTH - 1)
        elif found < _SURE_SHARE * self._want:
            # A few hits say little. Aim as if they were one deviation too few. Hits on one
            # owner are not independent, which summing the squares allows for.
            deviation = math.sqrt(sum(count * count for count in counts))
            size = asked * min(self._want / (found + deviation) - 1, _MAX_GROWTH - 1)
        else:
            size = asked * (need + _MARGIN * math.sqrt(need) * found / self._want) / found
        if found - self._last_found < self._last_hope / _DISAPPOINTED_GROWTH:
            # Matches are bunched, and the early hits flattered the rest of the ring.
            size = max(size, _DISAPPOINTED_GROWTH * self._last_size)
        size = max(1.0, size)
        self._last_hope = size * found / asked if self._last_size else 0.0
        self._last_size, self._last_found = size, found
        return size


@dataclass(slots=True)
class _Lane:
    cursor: int
    end: int
    left: float
    """Peers expected from the cursor on."""
    taken: float = 0.0


class Slices(NamedTuple):
    arcs: list[tuple[int, int]]
    peers: float
    """Expected in all."""
    hops: float
    """Until nearly all their hits are back."""


class Lanes:
    def __init__(
        self, origin: int, heads: Sequence[int], sure_until: int, peers: int, arity: int
    ) -> None:
        """`heads` are the offsets of the known peers. Up to `sure_until` there are no others."""
        self._origin = origin
        self._arity = arity
        self._spacing = SPACE / peers
        self._open = [
            _Lane(head, end, 1.0 if end <= sure_until else max(1.0, (end - head) / self._spacing))
            for head, end in zip(heads, [*heads[1:], SPACE], strict=False)
        ]

    def __bool__(self) -> bool:
        return bool(self._open)

    def take(self, size: float) -> Slices:
        """The next slices, with about `size` peers in all, shared as evenly as the lanes allow."""
        chosen = sorted(self._choose(size), key=lambda lane: lane.left)
        arcs: list[tuple[int, int]] = []
        total = reach = 0.0
        for index, lane in enumerate(chosen):
            share = min(lane.left, max(1.0, (size - total) / (len(chosen) - index)))
            start = lane.cursor
            if share > lane.left - 1:
                share, lane.cursor = lane.left, lane.end
            else:
                # A lane's first slice has its head for certain.
                lane.cursor += 1 + round((share - (not lane.taken)) * self._spacing)
                lane.cursor = min(lane.cursor, lane.end)
            lane.left -= share
            lane.taken += share
            total += share
            reach = max(reach, lane.taken)
            arcs.append((advance(self._origin, start), advance(self._origin, lane.cursor)))
        self._open = [lane for lane in self._open if lane.cursor < lane.end]
        levels = math.floor(math.log(reach, self._arity) + _EXTRA_LEVELS) if reach > 1 else 0
        return Slices(arcs, total, levels + 2)

    def _choose(self, size: float) -> list[_Lane]:
        """A fresh lane is free. Going back to one costs a relay or two, so it must be worth it."""
        longest_first = sorted(self._open, key=lambda lane: -lane.left)
        chosen = [lane for lane in longest_first if not lane.taken][: math.ceil(size)]
        room = sum(lane.left for lane in chosen)
        detours = 0
        for lane in longest_first:
            if lane.taken and (room < size or detours + 1 <= size / _PEERS_PER_DETOUR):
                chosen.append(lane)
                room += lane.left
                detours += 1
        return chosen
