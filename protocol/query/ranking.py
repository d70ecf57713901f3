"""The order of `order_by` and of `nearest`.

An owner boils each match down to one value, its *rank*. Ranks travel with the hits, so relays
merge them without reading a resource, even one that `select` has cut down.
"""

import math
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Final

from protocol.query.paths import values_at
from protocol.query.question import Question, Target
from protocol.query.tree import Path, Scalar, is_number

SortKey = tuple[int, Any]
_NUMBER, _STRING, _BOOLEAN, _NOTHING = range(4)
_INVERTED: Final = bytes(max(0, 0xFE - byte) for byte in range(256))


def sort_key(value: object, *, descending: bool = False) -> SortKey:
    """Numbers, then strings, then booleans, whichever way each of them goes. Then all else."""
    if is_number(value):
        return _NUMBER, -value if descending else value
    if type(value) is str:
        # UTF-8 keeps the order of code points, and leaves the top byte free to mark the end.
        return _STRING, value.encode().translate(_INVERTED) + b"\xff" if descending else value
    return (_BOOLEAN, value != descending) if type(value) is bool else (_NOTHING, 0)


def _offset(target: Target, low: float, high: float) -> float:
    """From the target to the nearest number of a range."""
    return max(0.0, float(low) - target.to, target.to - float(high)) / target.scale


def _squared(offsets: Iterable[float]) -> float:
    total = 0.0
    for offset in offsets:
        total += offset * offset
    return min(total, sys.float_info.max)


class Ranking:
    def __init__(self, question: Question) -> None:
        self._order = order = question.order_by
        self._targets = () if order else question.nearest
        self._descending = bool(order and order.descending)
        self.paths: tuple[Path, ...] = (
            (order.path,) if order else tuple(target.path for target in self._targets)
        )

    def key(self, rank: object) -> SortKey:
        return sort_key(rank, descending=self._descending)

    def rank(self, document: Mapping[str, Any]) -> Scalar:
        """Of several values, the best counts."""
        if self._order:
            best = min(values_at(document, self._order.path), key=self.key, default=None)
            return None if isinstance(best, dict) else best
        offsets = []
        for target in self._targets:
            if not (numbers := list(filter(is_number, values_at(document, target.path)))):
                return None
            offsets.append(min(_offset(target, number, number) for number in numbers))
        return _squared(offsets)

    def best_key(self, ranges: Mapping[Path, tuple[float, float]]) -> SortKey:
        """No resource does better than this, if its numbers at `paths` are in these ranges."""
        if self._order:
            return self.key(ranges[self._order.path][self._descending])
        return self.key(_squared(_offset(each, *ranges[each.path]) for each in self._targets))


UNRANKED: Final[SortKey] = (_NUMBER, math.inf)
"""Worse than any number, and better than all that is none."""
