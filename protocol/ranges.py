"""Range indexes: which point a resource has, which box a query needs, and where each is kept.

A key is a tree's number, then a place on the Z-curve. Each index has two trees. `x > 3 and x < 5`
is true of the list [1, 9], which no box around 4 holds. So a resource with several numbers on one
axis goes into a second tree, at its largest, where a query drops its upper bounds.
"""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from typing import Annotated, Any, Final, Literal, NamedTuple

from pydantic import Field, ValidationError

from protocol import limits
from protocol.axes import ABSENT, LOWEST, Axis
from protocol.charter import ALL_KEYS, Definition
from protocol.intervals import Region
from protocol.messages.base import Part
from protocol.query import Compare, Expression, In, Path, is_number, values_at
from protocol.zcurve import CURVE_BITS, Box, Curve, curve_of, is_empty

RANGE_KEYS: Final[Region] = (ALL_KEYS[1] // 2, ALL_KEYS[1])
TREE_KEYS: Final = 1 << CURVE_BITS
TREES: Final = (RANGE_KEYS[1] - RANGE_KEYS[0]) // TREE_KEYS
_EXACT_FLOATS: Final = 2**53


def key_of(tree: int, place: int) -> int:
    return RANGE_KEYS[0] + tree * TREE_KEYS + place


def tree_and_place(key: int) -> tuple[int, int]:
    return divmod(key - RANGE_KEYS[0], TREE_KEYS)


def is_of_lists(tree: int) -> bool:
    return tree % 2 == 1


def keys_under(tree: int, prefix: str, curve: Curve) -> Region:
    low, high = curve.stretch(prefix)
    return key_of(tree, low), key_of(tree, high)


class _Spec(Part):
    kind: Literal["range"]
    attributes: Annotated[tuple[Axis, ...], Field(max_length=limits.RANGE_ATTRIBUTES)]


def range_spec(axes: Sequence[Axis]) -> str:
    spec = {"kind": "range", "attributes": [axis._asdict() for axis in axes]}
    return json.dumps(spec, separators=(",", ":"), ensure_ascii=False)


def axes_of(definition: Definition) -> tuple[Axis, ...]:
    """Empty unless it defines a range index, in a way that we understand."""
    try:
        axes = _Spec.model_validate_json(definition.spec).attributes
    except ValidationError:
        return ()
    sound = ((axis.scale == "linear" or axis.min > 0) and axis.min < axis.max for axis in axes)
    return axes if all(sound) and all(0 < axis.width < math.inf for axis in axes) else ()


class RangeIndex(NamedTuple):
    name: str
    axes: tuple[Axis, ...]
    tree: int
    """Even, and new with each definition."""
    curve: Curve

    @property
    def tree_of_lists(self) -> int:
        return self.tree + 1

    def key_for(self, document: Mapping[str, Any]) -> int | None:
        """None if it has no number on any axis."""
        point, tree, cells = [], self.tree, self.curve.cells
        for axis in self.axes:
            last = ABSENT
            for value in values_at(document, axis.path):
                if is_number(value) and (cell := axis.cell(value, cells)) != last:
                    if last == ABSENT:
                        last = cell
                    else:
                        last, tree = max(last, cell), self.tree_of_lists
            point.append(last)
        return key_of(tree, self.curve.place(point)) if any(point) else None

    def window(self, tests: Iterable[Expression]) -> "Window":
        """The smallest box that holds whatever passes all these tests."""
        top = self.curve.cells - 1
        box, used = [(ABSENT, top)] * len(self.axes), []
        for test in tests:
            bounds = bounds_of(test)
            for n, axis in enumerate(self.axes):
                if bounds and bounds[0] == axis.path:
                    first, last = (axis.cell(each, self.curve.cells) for each in bounds[1:])
                    box[n] = max(box[n][0], LOWEST, first), min(box[n][1], last)
                    used.append(test)
        return Window(self, tuple(box), tuple(used))


class Window(NamedTuple):
    """What a query looks at in one index."""

    source: RangeIndex
    box: Box
    tests: tuple[Expression, ...]
    """Those that the box comes from. With none, some matches may have no point at all."""

    @property
    def key(self) -> tuple[int, Box]:
        return self.source.tree, self.box

    def boxes(self) -> list[tuple[int, Box]]:
        """Each tree that may hold a match, and where."""
        index = self.source
        above = tuple((first, index.curve.cells - 1) for first, _ in self.box)
        both = (index.tree, self.box), (index.tree_of_lists, above)
        return [(tree, box) for tree, box in both if not is_empty(box)]

    @property
    def share(self) -> float:
        """Of the whole space."""
        cells = self.source.curve.cells
        return math.prod(max(0, last - first + 1) / cells for first, last in self.box)


def bounds_of(test: Expression) -> tuple[Path, float, float] | None:
    """A path, and the least and the most that a number there may be to pass, if it must be one."""
    match test:
        case In(path=path, values=values):
            numbers = [value for value in values if is_number(value)]
            if numbers and len(numbers) == len(values):
                return path, min(numbers), max(numbers)
        case Compare(path=path, op=op, value=value) if is_number(value):
            if op in ("<", ">") and abs(value) < _EXACT_FLOATS:
                value = math.nextafter(value, -math.inf if op == "<" else math.inf)
            return path, -math.inf if "<" in op else value, math.inf if ">" in op else value
    return None


@lru_cache(maxsize=16)
def range_indexes(definitions: tuple[Definition, ...], base: int) -> tuple[RangeIndex, ...]:
    indexes = []
    for definition in definitions:
        if axes := axes_of(definition):
            digest = blake2b(f"{definition.stamp}{definition.name}".encode(), digest_size=8)
            tree = int.from_bytes(digest.digest()) % (TREES // 2) * 2
            indexes.append(RangeIndex(definition.name, axes, tree, curve_of(base)))
    return tuple(indexes)
