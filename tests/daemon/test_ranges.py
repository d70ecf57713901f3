"""Range indexes on real processes. How long healing takes is measured by a script."""

import random

from scripts.bench.heal_ranges import kill_and_heal, start_stocked, until_all_complete
from tests.processes import until


async def test_answers_are_right_or_incomplete_when_a_quarter_is_killed(fleet):
    rng = random.Random(0)
    await start_stocked(fleet, 8)
    await kill_and_heal(fleet, rng)
    await until_all_complete(fleet, rng)


async def test_a_peer_with_another_base_is_refused_and_told_why(fleet):
    [first] = await fleet.start(1)
    other = fleet.spawn("--kautz-base=3", f"--join={first.address}")
    await other.listening()
    why = "it has --kautz-base 4, and this peer 3"
    await until(lambda: any(why in event.get("why", "") for event in other.events()))
    assert not (await other.client.status())["ready"]
