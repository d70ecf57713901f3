"""Time how long real processes, at default settings, take to heal.

Run it from the checkout: .venv/bin/python -m scripts.bench.heal_ring
Every answer along the way is checked, and one that is complete but wrong ends the run.
"""

import asyncio
import random
import signal
import time

import click

from scripts.bench.rounds import run_rounds
from tests.processes import Fleet, Peer


async def time_until_right(fleet: Fleet, awake: list[Peer], healthy: list[Peer]) -> float:
    """Seconds until four peers in a row give a complete answer that lists just `awake`."""
    began, rng, streak = time.monotonic(), random.Random(0), 0
    while streak < 4:
        answer = await rng.choice(healthy).client.query("id == host", timeout_ms=1000)
        owners = sorted(result["peer"] for result in answer["results"])
        if answer["complete"]:
            named = {*owners, *(peer["name"] for peer in answer["unreachable"])}
            if not {peer.name for peer in healthy} <= set(owners) or not (
                {peer.name for peer in fleet.living} <= named
            ):
                raise click.ClickException(f"a complete answer is wrong: {owners}")
        right = answer["complete"] and owners == sorted(peer.name for peer in awake)
        streak = streak + 1 if right else 0
    return time.monotonic() - began


async def measure(fleet: Fleet, peers: int, rounds: int) -> None:
    rng = random.Random(0)
    everyone = await fleet.start(peers)
    for _ in range(rounds):
        frozen = rng.sample(everyone, 2)
        rest = [peer for peer in everyone if peer not in frozen]
        for peer in frozen:
            peer.send_signal(signal.SIGSTOP)
        stop_s = await time_until_right(fleet, rest, rest)
        for peer in frozen:
            peer.send_signal(signal.SIGCONT)
        continue_s = await time_until_right(fleet, everyone, rest)

        killed = rng.sample(everyone, peers // 4)
        rest = [peer for peer in everyone if peer not in killed]
        killing = asyncio.gather(*(peer.kill() for peer in killed))
        began = time.monotonic()
        await killing
        kill_s = time.monotonic() - began + await time_until_right(fleet, rest, rest)
        print(
            f"two frozen: {stop_s:.2f} s, both back: {continue_s:.2f} s, "
            f"a quarter killed: {kill_s:.2f} s"
        )
        await asyncio.gather(*(peer.restart(f"--join={rest[0].address}") for peer in killed))
        await fleet.whole()


if __name__ == "__main__":
    run_rounds(measure, __doc__, peers=32)
