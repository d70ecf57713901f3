"""Long work on many items, cut up so that the loop has turns meanwhile."""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterable
from itertools import islice
from typing import Final, TypeVar

T = TypeVar("T")

SLICE_ITEMS: Final = 1000
"""Handled between two turns of the loop: a millisecond or two of work."""
_SORTED_AT_ONCE: Final = 16_000


async def slices(items: Collection[T], size: int = SLICE_ITEMS) -> AsyncIterator[Iterable[T]]:
    """`items` in slices, with a turn of the loop between two but none before or after."""
    remaining = iter(items)
    for start in range(0, len(items), size):
        if start:
            await asyncio.sleep(0)
        yield islice(remaining, size)


async def sorted_in_slices(numbers: Collection[int]) -> list[int]:
    """The last sort only merges runs, which is a small part of the work."""
    return sorted(
        [each async for some in slices(numbers, _SORTED_AT_ONCE) for each in sorted(some)]
    )
