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

PROBE_PER_RESULT = 1.5
_PROBE_SHARE: Final = 1 / 8
MAX_GROWTH = 24
SURE_SHARE = 1 / 4
MARGIN = 0.5
SHORT = 1.0
_DISAPPOINTED_GROWTH: Final = 3
PEERS_PER_DETOUR = 48
SLACK = 0.7


class Pace:
    """Sizes each wave from what the earlier ones found."""

    def __init__(self, want: int, peers: int) -> None:
        self._want = want
        self._peers = peers
        self._last_size = self._last_found = self._last_hope = 0.0

    def next_size(self, asked: float, hits_by_owner: Iterable[int]) -> float:
        """How many more peers to ask. `asked` counts the asker, and so do the hits."""
        counts = list(hits_by_owner)
        found = sum(counts)
        need = self._want - found
        if not self._last_size:
            # All that we have to go on is the asker itself.
            size = min(PROBE_PER_RESULT * need / max(1, found), max(2, _PROBE_SHARE * self._peers))
            size = math.floor(size)
        elif not found:
            size = asked * min(max(2, self._want), MAX_GROWTH - 1)
        elif found < SURE_SHARE * self._want:
            # A few hits say little. Aim as if they were one deviation too few. Hits on one
            # owner are not independent, which summing the squares allows for.
            deviation = math.sqrt(sum(count * count for count in counts))
            size = asked * min(self._want / (found + SHORT * deviation) - 1, MAX_GROWTH - 1)
        else:
            size = asked * (need + MARGIN * math.sqrt(need)) / found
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
        levels = math.log(reach, self._arity) + SLACK if reach > 1 else 0
        return Slices(arcs, total, levels + 2)

    def _choose(self, size: float) -> list[_Lane]:
        """A fresh lane is free. Going back to one costs a relay or two, so it must be worth it."""
        longest_first = sorted(self._open, key=lambda lane: -lane.left)
        chosen = [lane for lane in longest_first if not lane.taken][: math.ceil(size)]
        room = sum(lane.left for lane in chosen)
        detours = 0
        for lane in longest_first:
            if lane.taken and (room < size or detours + 1 <= size / PEERS_PER_DETOUR):
                chosen.append(lane)
                room += lane.left
                detours += 1
        return chosen
