"""Real processes, frozen and killed. How long healing takes is measured by a benchmark."""

import asyncio
import signal

from scripts.bench.heal_ring import time_until_right
from tests.processes import Fleet


async def test_answers_are_right_or_incomplete_until_the_ring_has_healed(tmp_path):
    async with Fleet(tmp_path) as fleet, asyncio.timeout(200):
        frozen, killed, *rest = everyone = await fleet.start(6)
        frozen.send_signal(signal.SIGSTOP)
        await killed.kill()
        await time_until_right(fleet, rest, rest)
        frozen.send_signal(signal.SIGCONT)
        await time_until_right(fleet, [frozen, *rest], rest)
        evicted = [e for peer in everyone for e in peer.events() if e["event"] == "evicted a peer"]
        assert {event["peer"] for event in evicted} == {frozen.name, killed.name}
