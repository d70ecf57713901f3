import asyncio
import random

from peer.resources.slices import sorted_in_slices


async def test_a_long_sort_gives_the_loop_turns_and_a_short_one_none():
    numbers, turns = random.Random(0).sample(range(10**9), 40_000), []
    asyncio.get_running_loop().call_soon(turns.append, "taken")
    assert await sorted_in_slices(numbers[:100]) == sorted(numbers[:100]) and not turns
    assert await sorted_in_slices(numbers) == sorted(numbers) and turns
