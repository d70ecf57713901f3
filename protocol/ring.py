"""Arithmetic on the circle of 64-bit identifiers, and the k-ary finger rule."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Final, NamedTuple

from protocol.contact import Contact
from protocol.intervals import Region

SPACE: Final = 1 << 64


def distance(origin: int, point: int) -> int:
    """How far clockwise `point` lies from `origin`."""
    return (point - origin) % SPACE


def advance(origin: int, offset: int) -> int:
    return (origin + offset) % SPACE


def between(left: int, point: int, right: int) -> bool:
    """Whether `point` is strictly inside the clockwise arc. Equal ends mean once around."""
    return 0 < (point - left) % SPACE < ((right - left) % SPACE or SPACE)


def arc_regions(after: int, last: int) -> list[Region]:
    """The identifiers past one and up to another, cut at zero. Equal ends mean once around."""
    low, high = after + 1, last + 1
    return [(low, high)] if low < high else [(low, SPACE), (0, high)]


@cache
def finger_targets(arity: int) -> tuple[int, ...]:
    """The offsets that fingers aim at: j/k of the ring, j/k² of it, and so on, for j below k.

    The paper counts up from 1 in a space of k^m points. Counting down from the whole ring gives
    the same offsets when k divides the space, and evenly cut arcs when it does not.
    """
    targets: set[int] = set()
    parts = arity
    while parts < SPACE * arity:
        targets.update(j * SPACE // parts for j in range(1, arity))
        parts *= arity
    return tuple(sorted(targets - {0}))


def next_target(arity: int, offset: int) -> int | None:
    """The first finger target beyond `offset`, if there is one."""
    targets = finger_targets(arity)
    index = bisect_right(targets, offset)
    return targets[index] if index < len(targets) else None


def choose_fingers(origin: int, arity: int, known: Iterable[Contact]) -> tuple[Contact, ...]:
    """The unique fingers F1..Fu: each known peer that is the first at or past some target."""
    fingers: list[Contact] = []
    target = next_target(arity, 0)
    for contact in sorted(known, key=lambda contact: distance(origin, contact.id)):
        offset = distance(origin, contact.id)
        if target is not None and offset >= target:
            fingers.append(contact)
            target = next_target(arity, offset)
    return tuple(fingers)


def estimate_size(
    origin: int, arity: int, successors: Sequence[Contact], fingers: Sequence[Contact]
) -> int:
    """Guess the number of peers from the empty stretches of ring that one peer can see.

    The way from a successor to the next, and from a target to its finger, are each a draw of
    the same exponential distribution, whose mean is 1/N of the ring.
    """
    if not successors:
        return 1
    empty = reached = distance(origin, successors[-1].id)
    draws = len(successors)
    for finger in fingers:
        offset, target = distance(origin, finger.id), next_target(arity, reached)
        if target is not None and offset >= target:
            empty += offset - target
            draws += 1
            reached = offset
    return max(draws + 1, round((draws - 1) * SPACE / empty))


class Branch(NamedTuple):
    """A child in a broadcast, and its arc: from `start` up to, but not including, `end`."""

    child: Contact
    start: int
    end: int


def split_arc(
    origin: int, routes: Sequence[Contact], start: int, end: int, sure_until: int = 0
) -> list[Branch]:
    """Share out an arc that does not hold `origin` among `routes`, which are in ring order.

    Each route in the arc gets the stretch up to the next, and the last stops at `end`: a child's
    limit never passes its parent's. What lies before the first goes to the closest route short
    of the arc, to be relayed, unless it starts within the offset `sure_until`, up to which
    `routes` has every peer.
    """
    low = distance(origin, start)
    high = distance(origin, end) or SPACE
    first = bisect_left(routes, low, key=lambda route: (route.id - origin) % SPACE)
    branches: list[Branch] = []
    child = routes[first - 1] if first and low > sure_until else None
    for route in routes[first:]:
        if (route.id - origin) % SPACE >= high:
            break
        if child is not None and start != route.id:
            branches.append(Branch(child, start, route.id))
        child, start = route, route.id
    if child is not None and low < high:
        branches.append(Branch(child, start, end))
    return branches
