"""Counts, sums, minima and maxima, by group.

Of too many groups, every peer keeps the first in order. One that is among the first of the fleet
is among the first of each peer, so the groups that are shown are still exact.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

from protocol import limits
from protocol.messages.digest import Digest, Figures, Group
from protocol.query import Question, Scalar, is_number, sort_key, values_at

_HIGH: Final = 1 << 32


@dataclass(slots=True)
class Tally:
    """Of the numbers at one path."""

    numbers: int = 0
    least: float = math.inf
    most: float = -math.inf
    integers: int = 0
    floats: float = 0.0
    error: float = 0.0

    @classmethod
    def of(cls, figures: Figures | None) -> "Tally":
        if figures is None:
            return cls()
        numbers, least, most, high, low, floats, error = figures
        return cls(numbers, least, most, high * _HIGH + low, floats, error)

    def add(self, number: float) -> None:
        self.numbers += 1
        self.least, self.most = min(self.least, number), max(self.most, number)
        if isinstance(number, int):
            self.integers += number
        else:
            self._add_float(number)

    def _add_float(self, number: float) -> None:
        """Knuth's two-sum: what rounding loses is kept aside."""
        total = self.floats + number
        taken = total - self.floats
        self.error += (self.floats - (total - taken)) + (number - taken)
        self.floats = total

    def merge(self, other: "Tally") -> None:
        self.numbers += other.numbers
        self.least, self.most = min(self.least, other.least), max(self.most, other.most)
        self.integers += other.integers
        self._add_float(other.floats)
        self.error += other.error

    def figures(self) -> Figures | None:
        high, low = divmod(self.integers, _HIGH)
        figures = Figures(self.numbers, self.least, self.most, high, low, self.floats, self.error)
        return figures if self.numbers else None

    @property
    def sum(self) -> float | None:
        """None past the range of floats."""
        if not self.floats and not self.error:
            return self.integers
        total = (self.integers + self.floats) + self.error
        return total if math.isfinite(total) else None


@dataclass(slots=True)
class _Group:
    key: Scalar
    resources: int
    tallies: list[Tally]


class Totals:
    def __init__(self, question: Question) -> None:
        self._group_by = question.group_by
        self._of = question.of
        self._groups: dict[object, _Group] = {}
        self._left_out = False

    def add(self, document: Mapping[str, Any]) -> None:
        """A resource with several values is in the group of each."""
        values = values_at(document, self._group_by) if self._group_by else ()
        keys = {sort_key(value): value for value in values if not isinstance(value, dict)}
        tallies = [Tally() for _ in self._of]
        for tally, path in zip(tallies, self._of, strict=True):
            for number in filter(is_number, values_at(document, path)):
                tally.add(number)
        for key in keys.values() or (None,):
            if isinstance(key, str) and len(key.encode()) > limits.GROUP_KEY_BYTES:
                self._left_out = True
                continue
            group = self._group(key)
            group.resources += 1
            for total, tally in zip(group.tallies, tallies, strict=True):
                total.merge(tally)

    def merge(self, digest: Digest) -> None:
        self._left_out |= digest.groups_left_out
        for key, resources, figures in digest.groups:
            group = self._group(key)
            group.resources += resources
            for tally, each in zip(group.tallies, figures, strict=False):
                tally.merge(Tally.of(each))

    def digest(self) -> Digest:
        self._trim()
        groups = tuple(
            Group(group.key, group.resources, tuple(tally.figures() for tally in group.tallies))
            for group in self._groups.values()
        )
        return Digest(groups=groups, groups_left_out=self._left_out)

    def _group(self, key: Scalar) -> _Group:
        if (group := self._groups.get(place := sort_key(key))) is None:
            if len(self._groups) >= 2 * limits.SUMMARY_GROUPS:
                self._trim()
            group = self._groups[place] = _Group(key, 0, [Tally() for _ in self._of])
        elif type(key) is int:
            group.key = key  # Of 1 and 1.0, the same one is shown whichever came first.
        return group

    def _trim(self) -> None:
        groups = sorted(self._groups.items(), key=lambda item: sort_key(item[1].key))
        self._left_out |= len(groups) > limits.SUMMARY_GROUPS
        self._groups = dict(groups[: limits.SUMMARY_GROUPS])
