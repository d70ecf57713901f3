"""The Z-curve, which lays a space of several axes along a line (Definition 1 of the ERQ paper).

A point is a cell on each axis. Its place on the curve is the digits of those cells, interleaved.
A prefix of such digits is then both a stretch of the curve and a box of the space.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import Final

from protocol import limits
from protocol.intervals import Region

_AXIS_BITS: Final = 24
CURVE_BITS: Final = _AXIS_BITS * limits.RANGE_ATTRIBUTES

Box = tuple[tuple[int, int], ...]
"""The first and the last cell on each axis."""


def is_empty(box: Box) -> bool:
    return any(first > last for first, last in box)


def meet(one: Box, other: Box) -> bool:
    return all(a <= d and c <= b for (a, b), (c, d) in zip(one, other, strict=True))


def encloses(outer: Box, inner: Box) -> bool:
    return all(a <= c and d <= b for (a, b), (c, d) in zip(outer, inner, strict=True))


@cache
def _spaced_out(base: int, digits: int, stride: int) -> list[int]:
    """Each number of that many digits, with its digits moved `stride` places apart."""
    numbers = [0]
    for _ in range(digits):
        numbers = [number * base**stride + digit for number in numbers for digit in range(base)]
    return numbers


class Curve:
    """With fewer axes than the most, places are padded with zeros. So a prefix needs no axes."""

    def __init__(self, base: int) -> None:
        self.base = base
        self.digits = int(_AXIS_BITS / math.log2(base))
        """Of a cell."""
        self.depth = self.digits * limits.RANGE_ATTRIBUTES
        self._powers: list[int] = [base**power for power in range(self.depth + 1)]
        self._words = ["".join(word) for word in product("01234567"[:base], repeat=3)]
        self.cells = self._powers[self.digits]

    def place(self, point: Sequence[int]) -> int:
        base, axes, half, place = self.base, len(point), (self.digits + 1) // 2, 0
        spaced, upper = _spaced_out(base, half, axes), self._powers[half * axes]
        for cell in point:
            high, low = divmod(cell % self.cells, len(spaced))
            place = place * base + spaced[high] * upper + spaced[low]
        return place * self._powers[self.depth - self.digits * axes]

    def spell(self, place: int, length: int) -> str:
        """The first digits of a place."""
        rest, words, text = place // self._powers[self.depth - length], self._words, ""
        while len(text) < length:
            rest, word = divmod(rest, len(words))
            text = words[word] + text
        return text[len(text) - length :]

    def is_prefix(self, text: str) -> bool:
        return len(text) <= self.depth and max(text, default="0") < str(self.base)

    def stretch(self, prefix: str) -> Region:
        unit, index = self._powers[self.depth - len(prefix)], int(prefix or "0", self.base)
        return index * unit, (index + 1) * unit

    def box(self, prefix: str, axes: int) -> Box:
        sides = []
        for axis in range(axes):
            known = prefix[axis::axes][: self.digits]
            unit, index = self._powers[self.digits - len(known)], int(known or "0", self.base)
            sides.append((index * unit, (index + 1) * unit - 1))
        return tuple(sides)

    def box_at(self, place: int, axes: int) -> Box:
        """Of one point."""
        return self.box(self.spell(place, self.digits * axes), axes)

    def extent(self, box: Box) -> Region:
        """The shortest stretch that holds a box."""
        firsts, lasts = zip(*box, strict=True)
        return self.place(firsts), self.place(lasts) + 1

    def common_prefix(self, box: Box) -> str:
        """Of all the points of a box: the paper's ComPrefix(Zmin, Zmax)."""
        low, high = self.extent(box)
        first, last = (self.spell(place, self.digits * len(box)) for place in (low, high - 1))
        return first[: next((n for n in range(len(first)) if first[n] != last[n]), len(first))]


@cache
def curve_of(base: int) -> Curve:
    return Curve(base)
