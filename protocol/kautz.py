"""Kautz strings: the labels of the DK overlay, and the keys that it places.

A string of base d has the letters 0 to d, and no letter twice in a row. A label stands for every
long string that ends in it: its *zone*. The labels of an overlay share out all strings, so they
are the leaves of a tree in which the children of u are the *family* a·u.
"""

import math
from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b
from typing import Final, NamedTuple

from protocol.intervals import Region
from protocol.ring import SPACE

LONGEST_LABEL: Final = 40
KEY_LETTERS: Final = LONGEST_LABEL + 2
_LETTERS: Final = "012345678"


def longest_label(base: int) -> int:
    """Any longer, and a zone would have no identifiers of its own."""
    return min(LONGEST_LABEL, int(60 / math.log2(base)))


def others(letter: str, base: int) -> str:
    """The letters that may stand beside this one. Beside none, any may."""
    return _LETTERS[: base + 1].replace(letter, "")


def family(parent: str, base: int) -> list[str]:
    """What the edge-node transition makes of a label: one for each edge that led to it."""
    return [letter + parent for letter in others(parent[:1], base)]


def by_family(labels: Iterable[str]) -> list[list[str]]:
    """Siblings together. The shortest come first, and then the most."""
    families: dict[str, list[str]] = {}
    for label in sorted(labels):
        families.setdefault(label[1:], []).append(label)
    return sorted(families.values(), key=lambda siblings: (len(siblings[0]), -len(siblings)))


def overlap(one: str, other: str) -> bool:
    return one.endswith(other) or other.endswith(one)


def is_edge(source: str, target: str) -> bool:
    """Whether shifting a letter into `source` can lead to `target`."""
    return source[-1] != target[-1] and overlap(source, target[:-1])


def adjacent(one: str, other: str) -> bool:
    return is_edge(one, other) or is_edge(other, one)


@lru_cache(maxsize=1024)
def in_contact(ours: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
    """Whether two peers with these labels are neighbours, or rivals."""
    return any(adjacent(u, v) or overlap(u, v) for u in ours for v in theirs)


@lru_cache(maxsize=1024)
def in_dispute(ours: tuple[str, ...], theirs: tuple[str, ...]) -> bool:
    return any(overlap(u, v) for u in ours for v in theirs)


def carve(label: str, inner: str, base: int) -> list[str]:
    """The fewest labels for what is left of `label` without `inner`, which ends in it."""
    steps = (inner[-length:] for length in range(len(label) + 1, len(inner) + 1))
    return [each for step in steps for each in family(step[1:], base) if each != step]


# Zones as arcs. Reading a label backwards orders them, and keeps each family together.


def count_labels(length: int, base: int) -> int:
    return (base + 1) * int(base ** (length - 1))


@lru_cache(maxsize=4096)
def zone(label: str, base: int) -> Region:
    index, last = 0, ""
    for letter in reversed(label):
        index, last = index * base + others(last, base).find(letter), letter
    count = count_labels(len(label), base)
    return -(-index * SPACE // count), -(-(index + 1) * SPACE // count)


def label_at(position: int, length: int, base: int) -> str:
    """The label of this length whose zone holds a position."""
    return _spell(position * count_labels(length, base) // SPACE, length, base)[::-1]


@lru_cache(maxsize=256)
def zones_around(label: str, base: int) -> tuple[Region, ...]:
    """Where a label's out-neighbours are, and its in-neighbours."""
    letters = others(label[-1], base)
    sources = [label[:-1]] if label[1:] else letters
    return tuple(zone(each, base) for each in (*(label + it for it in letters), *sources))


def _spell(index: int, length: int, base: int) -> str:
    """The Kautz string that is at this index in alphabetical order."""
    text = ""
    for place in reversed(range(length)):
        choice, index = divmod(index, base**place)
        text += others(text[-1:], base)[choice]
    return text


# Keys


@lru_cache(maxsize=4096)
def kautz_hash(text: str, base: int) -> str:
    number = int.from_bytes(blake2b(text.encode(), digest_size=32).digest())
    return _spell(number % count_labels(KEY_LETTERS, base), KEY_LETTERS, base)


class Course(NamedTuple):
    """The letters that a route shifts in, one a hop."""

    letters: str
    to_key: bool
    """Stop at the key's owner. Otherwise shift them all, and so end in their zone."""

    @classmethod
    def of_key(cls, key: str) -> "Course":
        """Rule (3) of the paper puts the letter s* before a key."""
        return cls((key[-1] if key[-1] != key[0] else key[-2]) + key, to_key=True)

    def shifted(self, label: str) -> int:
        """How many of the letters a route that is at `label` has behind it."""
        behind = self.letters[: len(label) + 1] if self.to_key else self.letters
        while not (label.endswith(behind) or behind.endswith(label)):
            behind = behind[:-1]
        return len(behind)

    def ahead(self, label: str, shifted: int) -> str:
        """All that is known of the string that the next letter leads to."""
        return max(label + self.letters[shifted], self.letters[: shifted + 1], key=len)

    def stops_before(self, shifted: int, onward: str) -> bool:
        """A label that is too short to match more of the key than the last one does not own it."""
        return self.to_key and len(onward) < shifted
