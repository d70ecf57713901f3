"""A map from stretches of the integers to values."""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Generic, Self, TypeVar

V = TypeVar("V")

Region = tuple[int, int]
"""From the first key up to, but not including, the second."""


def uncovered(wanted: Iterable[Region], covered: Iterable[Region]) -> list[Region]:
    """The parts of some regions that none of the others holds, in order."""
    gaps, covers, reached = [], sorted(covered), 0
    for low, high in sorted(wanted):
        reached = max(reached, low)
        for start, end in covers:
            if start >= high or reached >= high:
                break
            if reached < start:
                gaps.append((reached, start))
            reached = max(reached, end)
        if reached < high:
            gaps.append((reached, high))
            reached = high
    return gaps


class IntervalMap(Generic[V]):
    """Pieces are kept in order, and neighbours with equal values are one piece."""

    __slots__ = ("pieces",)

    def __init__(self, pieces: Iterable[tuple[int, int, V]] = ()) -> None:
        self.pieces: list[tuple[int, int, V]] = []
        for low, high, value in pieces:
            self.set(low, high, value)

    @classmethod
    def of_sorted(cls, pieces: Iterable[tuple[int, int, V]]) -> Self:
        """From the pieces of another."""
        made = cls()
        made.pieces = list(pieces)
        return made

    def _after(self, key: int) -> int:
        """The position of the first piece that ends beyond `key`."""
        return bisect_right(self.pieces, key, key=lambda piece: piece[1])

    def at(self, key: int) -> tuple[int, int, V] | None:
        index = self._after(key)
        if index < len(self.pieces) and self.pieces[index][0] <= key:
            return self.pieces[index]
        return None

    def within(self, low: int, high: int) -> list[tuple[int, int, V]]:
        """The pieces in a region, cut to fit it."""
        found = []
        for index in range(self._after(low), len(self.pieces)):
            start, end, value = self.pieces[index]
            if start >= high:
                break
            found.append((max(start, low), min(end, high), value))
        return found

    def gaps(self, low: int, high: int) -> list[Region]:
        """The parts of a region that have no value."""
        return uncovered([(low, high)], (piece[:2] for piece in self.within(low, high)))

    def set(self, low: int, high: int, value: V | None) -> None:
        """None clears the region."""
        if low >= high:
            return
        first = self._after(low - 1)
        last = bisect_right(self.pieces, high, key=lambda piece: piece[0])
        touched = self.pieces[first:last]
        parts = [(start, low, old) for start, _, old in touched[:1] if start < low]
        parts += [] if value is None else [(low, high, value)]
        parts += [(high, end, old) for _, end, old in touched[-1:] if high < end]
        joined: list[tuple[int, int, V]] = []
        for start, end, each in parts:
            if joined and joined[-1][1:] == (start, each):
                start = joined.pop()[0]
            joined.append((start, end, each))
        self.pieces[first:last] = joined
