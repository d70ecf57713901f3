"""Time how long the keyword index takes to heal when a super node and a ring member die at once.

Run it from the checkout: .venv/bin/python -m scripts.bench.heal_keywords
The peers are real processes, at default settings but for a low --ring-threshold. Every answer
along the way is checked, and one that is complete but wrong ends the run.
"""

import asyncio
import json
import random
import time

import click

from ringseek import Answer
from scripts.bench.rounds import run_rounds
from tests.processes import Fleet, Peer, until

RACKS = 20
"""Each peer has one machine in each rack. So `id` and `rack` earn rings, and `fleet` does not."""


async def start_stocked(fleet: Fleet, peers: int) -> None:
    for peer in await fleet.start(peers, "--no-host-facts", f"--ring-threshold={2 * peers}"):
        machines = [
            {"id": f"{peer.name}.{rack}", "rack": f"r{rack}", "fleet": "test"}
            for rack in range(RACKS)
        ]
        await peer.client.upload(json.dumps(machines).encode())


async def choose_victims(fleet: Fleet, rng: random.Random) -> list[Peer]:
    """Wait for a super node and, on another peer, a keyword ring's member. Both hold entries."""

    async def holders() -> list[tuple[Peer, Peer]]:
        views = {peer: (await peer.client.status())["keywords"] for peer in fleet.living}
        holding = [peer for peer, view in views.items() if view["entries"]]
        supers = [peer for peer in holding if views[peer]["super"]]
        members = [peer for peer in holding if views[peer]["rings"]]
        return [(one, other) for one in supers for other in members if one is not other]

    return list(rng.choice(await until(holders, "keyword rings to form")))


def is_complete(answer: Answer, expected: list[str]) -> bool:
    """Raises if it is complete and wrong."""
    found = sorted(result["id"] for result in answer["results"])
    if answer["complete"] and found != sorted(expected):
        raise click.ClickException(f"a complete answer is wrong: {found}, not {sorted(expected)}")
    return answer["complete"]


async def until_all_complete(fleet: Fleet, rng: random.Random) -> None:
    """Until every living peer in a row answers for every keyword, completely."""
    living = fleet.living
    names = [peer.name for peer in living]

    async def all_complete() -> bool:
        for asker in living:
            rack, owner = rng.randrange(RACKS), rng.choice(names)
            cases = {
                f"id == {owner}.{rack}": [f"{owner}.{rack}"],
                f"rack == r{rack}": [f"{name}.{rack}" for name in names],
                "fleet == test": [f"{name}.{each}" for name in names for each in range(RACKS)],
            }
            answers = await asyncio.gather(
                *(asker.client.query(where, strategy="keyword", timeout_ms=1000) for where in cases)
            )
            # Listed first, so that each is checked even if an earlier one is incomplete.
            verdicts = list(map(is_complete, answers, cases.values()))
            if not all(verdicts):
                return False
        return True

    await until(all_complete, "complete keyword answers")


async def write_and_read_back(fleet: Fleet, rng: random.Random) -> None:
    """A write that is called indexed must be found, even while the index heals."""
    writer, reader = rng.sample(fleet.living, 2)
    id = f"late-{rng.getrandbits(32)}"
    if (await writer.client.put(id, {}))["indexed"]:
        is_complete(await reader.client.query(f"id == {id}", strategy="keyword"), [id])


async def kill_and_heal(fleet: Fleet, rng: random.Random) -> tuple[list[Peer], float]:
    """Returns who was killed, and the seconds until answers were complete again."""
    victims = await choose_victims(fleet, rng)
    await until_all_complete(fleet, rng)
    began = time.monotonic()
    await asyncio.gather(*(peer.kill() for peer in victims))
    async with asyncio.TaskGroup() as meanwhile:
        meanwhile.create_task(write_and_read_back(fleet, rng))
        await until_all_complete(fleet, rng)
        healed_s = time.monotonic() - began
    return victims, healed_s


async def measure(fleet: Fleet, peers: int, rounds: int) -> None:
    rng = random.Random(0)
    await start_stocked(fleet, peers)
    for _ in range(rounds):
        victims, healed_s = await kill_and_heal(fleet, rng)
        print(f"a super node and a ring member killed: {healed_s:.2f} s", flush=True)
        seed = f"--join={fleet.living[0].address}"
        await asyncio.gather(*(peer.restart(seed) for peer in victims))
        await fleet.whole()


if __name__ == "__main__":
    run_rounds(measure, __doc__, peers=16)
