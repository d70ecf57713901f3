"""A quiet fleet's cost, and proof that the measurement sees what it should."""

import asyncio
import json

import pytest

from peer.index.steward import Steward
from peer.sim.idle import PERIOD_S, measure_idle
from tests.processes import ringseek
from tests.simulated import simulated


async def test_a_quiet_peer_knows_few_and_says_little():
    ran = await ringseek("sim", "idle", "--peers=64", "--arity=4", "--json")
    figures = json.loads(ran.out)
    assert figures["k_log_k_n"] == pytest.approx(12)
    assert 12 < figures["ring_contacts"]["mean"] < figures["ring_contacts"]["max"] < 2 * 12
    assert 4 < figures["dk_contacts"]["mean"] < figures["dk_contacts"]["max"] < 2 * 12
    messages, kinds = figures["messages_per_s"], figures["kinds"]
    assert 2 < messages["mean"] < 3 and messages["max"] < 5
    assert 10 < figures["bytes_per_s"]["mean"] / messages["mean"] < 50
    assert sum(kinds.values()) == pytest.approx(messages["mean"])
    assert kinds["Stabilise"] == pytest.approx(1, rel=0.02)
    assert 0.5 < 64 * kinds["Identify"] < 2, "the seed hears from about one peer a second"
    assert {"WhoPrecedes", "Introduce", "Greet", "Ping"} <= kinds.keys()
    assert "Query" not in kinds


@simulated
async def test_a_steward_that_broadcast_once_a_period_would_show(monkeypatch):
    run = Steward.run

    async def restless(self):
        async def hold_rounds():
            while True:
                await asyncio.sleep(PERIOD_S)
                if self._in_office:
                    await self._hold_round()

        await asyncio.gather(run(self), hold_rounds())

    monkeypatch.setattr(Steward, "run", restless)
    figures = await measure_idle(8, 16, seed=0, step=lambda: None)
    assert figures.kinds["Query"] == pytest.approx(2 * 7 / 8 / PERIOD_S)
