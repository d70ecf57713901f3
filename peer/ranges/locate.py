"""The paper's three ways to find a tree node that holds a whole box.

Each is given the prefix that all points of the box share, and a way to probe some lengths of it
at once. Any ancestor of the deepest node will do, since the descent prunes from there.
"""

import math
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Final

from peer.tuning import Locate
from protocol.messages.ranges import Link

Prober = Callable[[Iterable[int]], Awaitable[Link | None]]
"""Gives the deepest of those nodes that exists."""


async def _d_search(length: int, base: int, probe: Prober) -> Link | None:
    """Try d lengths, evenly spaced. If none exists, do the same short of the first."""
    while length:
        stride = math.ceil(length / base)
        if found := await probe([*range(stride, length, stride), length]):
            return found
        length = stride - 1
    return await probe([0])


async def _sequential(length: int, base: int, probe: Prober) -> Link | None:
    """One at a time, from the longest, so that the root is asked only when nothing else is."""
    for each in range(length, -1, -1):
        if found := await probe([each]):
            return found
    return None


async def _parallel(length: int, base: int, probe: Prober) -> Link | None:
    return await probe(range(length + 1))


PATTERNS: Final[Mapping[Locate, Callable[[int, int, Prober], Awaitable[Link | None]]]] = {
    "d-search": _d_search,
    "sequential": _sequential,
    "parallel": _parallel,
}
