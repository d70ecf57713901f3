"""Time how long a range index takes to heal when a quarter of the peers are killed at once.

Run it from the checkout: .venv/bin/python -m scripts.bench.heal_ranges
The peers are real processes, at default settings but for a small --leaf-size. Every answer along
the way is checked, and one that is complete but wrong ends the run.
"""

import asyncio
import json
import random
import time

from scripts.bench.heal_keywords import is_complete
from scripts.bench.rounds import run_rounds
from tests.processes import Fleet, until

POINTS = 20
"""Of each peer."""
SIDE = 1000


def points_of(name: str) -> dict[str, int]:
    rng = random.Random(name)
    return {f"{name}.{n}": rng.randrange(SIDE) for n in range(POINTS)}


async def start_stocked(fleet: Fleet, peers: int) -> None:
    for peer in await fleet.start(peers, "--no-host-facts", "--leaf-size=16"):
        rows = [{"id": id, "x": x} for id, x in points_of(peer.name).items()]
        await peer.client.upload(json.dumps(rows).encode())
    attributes = [{"path": "x", "min": 0, "max": SIDE}]
    await fleet.living[0].client.define_index("x", {"kind": "range", "attributes": attributes})
    for peer in fleet.living:
        await until(peer.client.indexes, "the definition to spread")


async def until_all_complete(fleet: Fleet, rng: random.Random) -> None:
    """Until every living peer in a row answers for a box, and for the whole index, completely."""
    points = {id: x for peer in fleet.living for id, x in points_of(peer.name).items()}

    async def all_complete() -> bool:
        for asker in fleet.living:
            for low, high in (0, SIDE), sorted(rng.sample(range(SIDE), 2)):
                where = f"{low} <= x < {high}"
                answer = await asker.client.query(where, strategy="range", timeout_ms=1000)
                if not is_complete(answer, [id for id, x in points.items() if low <= x < high]):
                    return False
        return True

    await until(all_complete, "complete range answers")


async def kill_and_heal(fleet: Fleet, rng: random.Random) -> float:
    """Returns the seconds until answers were complete again. Then the victims come back."""
    await until_all_complete(fleet, rng)
    victims, began = rng.sample(fleet.living, len(fleet.living) // 4), time.monotonic()
    await asyncio.gather(*(peer.kill() for peer in victims))
    await until_all_complete(fleet, rng)
    healed_s = time.monotonic() - began
    seed = f"--join={fleet.living[0].address}"
    await asyncio.gather(*(peer.restart(seed) for peer in victims))
    await fleet.whole()
    return healed_s


async def measure(fleet: Fleet, peers: int, rounds: int) -> None:
    rng = random.Random(0)
    await start_stocked(fleet, peers)
    for _ in range(rounds):
        print(f"a quarter killed: {await kill_and_heal(fleet, rng):.2f} s", flush=True)


if __name__ == "__main__":
    run_rounds(measure, __doc__, peers=24)
