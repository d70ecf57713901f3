"""The work that each system is given. Every system gets the same seed."""

import asyncio
import os
import random
import signal
import statistics
import time
from collections.abc import Iterator

import click

from scripts.bench.rivals.contender import Directory, Roster

VALUES = 500
IN_FLIGHT = 32
_HEALED_ANSWERS = 8
_HEALING_S = 120

Lookup = tuple[int, int, str]


async def ask_all(roster: Roster, askers: list[int]) -> float:
    """The median, in milliseconds."""
    return 1000 * statistics.median([await roster.ask_all(asker) for asker in askers])


async def fresh_lookups(directory: Directory, peers: int, rng: random.Random) -> list[Lookup]:
    """Store new values, and choose for each an asker that does not hold it."""
    lookups = []
    for slot in range(VALUES):
        owner, value = slot % peers, f"s{rng.getrandbits(48):012x}"
        await directory.store(owner, slot, value)
        for asker in rng.sample(range(peers), peers):
            if not await directory.holds(asker, owner, value):
                break
        else:
            raise click.ClickException("every peer holds the value: the fleet is too small")
        lookups.append((asker, owner, value))
    rng.shuffle(lookups)
    await asyncio.sleep(1)
    return lookups


async def one_by_one(directory: Directory, lookups: list[Lookup]) -> float:
    """The median, in milliseconds."""
    times_s = []
    for lookup in lookups:
        began = time.perf_counter()
        await directory.look_up(*lookup)
        times_s.append(time.perf_counter() - began)
    return 1000 * statistics.median(times_s)


async def many_at_once(directory: Directory, lookups: list[Lookup]) -> float:
    """Lookups a second."""

    async def work(queue: Iterator[Lookup]) -> None:
        for lookup in queue:
            await directory.look_up(*lookup)

    queue, began = iter(lookups), time.perf_counter()
    await asyncio.gather(*(work(queue) for _ in range(IN_FLIGHT)))
    return len(lookups) / (time.perf_counter() - began)


async def lose_a_quarter(
    roster: Roster, living: list[int], how: signal.Signals, rng: random.Random
) -> float:
    """Seconds until the first of eight right answers in a row, from random peers, has come.

    Those that are lost are taken out of `living`.
    """
    began, right_at = time.perf_counter(), []
    for peer in rng.sample(living, len(living) // 4):
        os.kill(roster.pids[peer], how)
        living.remove(peer)
    async with asyncio.timeout(_HEALING_S):
        while len(right_at) < _HEALED_ANSWERS:
            if await roster.knows_survivors(rng.choice(living), living):
                right_at.append(time.perf_counter())
            else:
                right_at.clear()
                await asyncio.sleep(0.05)
    return right_at[0] - began
