"""One attribute of a range index: from its numbers to cells, and back.

All that a search relies on is that a larger number is never in a lower cell, and that every peer
finds the same cell. So numbers outside the bounds share the end cells, and only arithmetic that
is the same on every machine is used.
"""

import math
from collections.abc import Callable
from typing import Final, Literal, NamedTuple

from protocol.query import Path

Scale = Literal["linear", "log"]

ABSENT: Final = 0
"""The cell of a resource that has no number here."""
LOWEST: Final = 1


def _log2(value: float) -> float:
    """Exact at powers of two, and straight between them. `math.log2` varies with the platform."""
    mantissa, exponent = math.frexp(value)
    return exponent + 2 * mantissa - 2


def _exp2(power: float) -> float:
    return math.ldexp(1 + power % 1, math.floor(power))


class Axis(NamedTuple):
    path: Path
    min: float
    max: float
    scale: Scale = "linear"

    @property
    def width(self) -> float:
        """On its scale. It must be above zero, and finite."""
        return self._warp(self.max) - self._warp(self.min)

    def _warp(self, value: float) -> float:
        return _log2(value) if self.scale == "log" else value

    def _round_down(self, value: float, cells: int) -> int:
        """Formula (1) of the paper."""
        _, low, high, scale = self
        value = low if value < low else high if value > high else value
        if scale == "log":
            value, low, high = _log2(value), _log2(low), _log2(high)
        return LOWEST + int((value - low) / (high - low) * (cells - 1 - LOWEST))

    def cell(self, value: float, cells: int) -> int:
        """Where cells are fine enough, an integer has its own, so that `> 0` leaves out 0."""
        value = float(value)
        cell = self._round_down(value, cells)
        if value.is_integer() or not self.min < value < self.max:
            return cell
        below = self._round_down(float(math.floor(value)), cells)
        above = self._round_down(float(math.ceil(value)), cells)
        return min(max(cell, below + 1), above - 1) if above - below > 1 else cell

    def values(self, first: int, last: int, cells: int) -> tuple[float, float]:
        """Two numbers between which lie all that are in these cells."""
        return (
            self._beyond(first, -1, cells, lambda cell: cell < first),
            self._beyond(last, 1, cells, lambda cell: cell > last),
        )

    def _beyond(self, cell: int, step: int, cells: int, is_past: Callable[[int], bool]) -> float:
        """Rounding spoils the inverse, so each guess is checked."""
        while LOWEST <= cell + (step := 2 * step) < cells:
            warped = self._warp(self.min) + (cell + step - LOWEST) / (cells - LOWEST) * self.width
            value = _exp2(warped) if self.scale == "log" else warped
            if is_past(self.cell(value, cells)):
                return value
        return math.copysign(math.inf, step)
