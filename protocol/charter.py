"""The little that all peers must agree on about the indexes.

Any peer may change its copy. Two copies merge to the newer of each part, whatever the order, so
changes made at once, or on two sides of a partition, end the same everywhere.
"""

from bisect import bisect_right
from collections.abc import Iterable
from typing import Annotated, Final, NamedTuple

from pydantic import BeforeValidator, Field

from protocol import limits
from protocol.contact import Contact, Uint64
from protocol.intervals import IntervalMap, Region, uncovered

KEY_BYTES: Final = 32
ALL_KEYS: Final[Region] = (0, 1 << 8 * KEY_BYTES - 1)


def _from_wire(value: object) -> object:
    return int.from_bytes(value) if isinstance(value, bytes) and len(value) <= KEY_BYTES else value


Key = Annotated[int, Field(ge=0, le=ALL_KEYS[1]), BeforeValidator(_from_wire)]
"""A place in the one key space of all indexes. Past 64 bits it travels as big-endian bytes."""

Stamp = tuple[Uint64, Uint64]
"""A counter above all that its author had seen, then a random number to break ties."""
NEVER: Final[Stamp] = (0, 0)
Terms = tuple[tuple[Key, Key, Stamp], ...]


class Definition(NamedTuple):
    name: Annotated[str, Field(max_length=limits.NAME_CHARS)]
    stamp: Stamp
    spec: Annotated[str, Field(max_length=limits.DEFINITION_BYTES)]
    """In JSON, so that a peer passes on kinds that are newer than it is. Empty once deleted."""


class Gate(NamedTuple):
    """The way into the super ring."""

    stamp: Stamp
    ring: Annotated[str, Field(max_length=64)]
    doors: Annotated[tuple[Contact, ...], Field(max_length=8)]


class Charter(NamedTuple):
    epoch: Stamp = NEVER
    """Renewed when rings merge. Every owner then publishes again."""
    terms: Terms = ()
    """For each region of keys, the only deed that may be written to and read from."""
    definitions: tuple[Definition, ...] = ()
    gate: Gate = Gate(NEVER, "", ())
    roll_call: Stamp = NEVER
    """Renewed by a newcomer that is slow to publish. Nothing is trusted until it has."""

    def term_at(self, key: int) -> tuple[int, int, Stamp] | None:
        index = bisect_right(self.terms, key, key=lambda piece: piece[1])
        return (
            self.terms[index] if index < len(self.terms) and self.terms[index][0] <= key else None
        )

    def next_stamp(self, tie_break: int) -> Stamp:
        stamps = [term for *_, term in self.terms] + [each.stamp for each in self.definitions]
        return max(self.epoch, self.gate.stamp, self.roll_call, *stamps)[0] + 1, tie_break

    def live_definitions(self) -> list[Definition]:
        return [definition for definition in self.definitions if definition.spec]

    def merge(self, other: "Charter") -> "Charter":
        if other == self:
            return self
        return Charter(
            max(self.epoch, other.epoch),
            _latest(self.terms, other.terms),
            _newest(self.definitions + other.definitions),
            max(self.gate, other.gate),
            max(self.roll_call, other.roll_call),
        )

    def retermed_since(self, old: "Charter") -> list[Region]:
        """The regions that owners must publish again."""
        if self.epoch != old.epoch:
            return [ALL_KEYS]
        before = IntervalMap.of_sorted(old.terms)
        changed = (piece for piece in self.terms if before.within(*piece[:2]) != [piece])
        return [(low, high) for low, high, _ in changed]


def _latest(ours: Terms, theirs: Terms) -> Terms:
    terms = IntervalMap.of_sorted(ours)
    for low, high, term in sorted({*theirs} - {*ours}):
        newer = [piece[:2] for piece in terms.within(low, high) if piece[2] > term]
        for start, end in uncovered([(low, high)], newer):
            terms.set(start, end, term)
    return tuple(terms.pieces)


def _newest(definitions: Iterable[Definition]) -> tuple[Definition, ...]:
    by_name = {each.name: each for each in sorted(definitions)}
    deleted = sorted((each.stamp, each.name) for each in by_name.values() if not each.spec)
    for _, name in deleted[: -limits.DELETED_DEFINITIONS]:
        del by_name[name]
    return tuple(by_name.values())
