"""The keyword index on real processes. How long healing takes is measured by a script."""

import asyncio
import json
import random

from scripts.bench.heal_keywords import kill_and_heal, start_stocked
from tests.processes import ringseek, until

GPUS = {"kind": "keyword", "path": "gpu.model"}


def ids(answer):
    return sorted(result["id"] for result in answer["results"])


async def test_answers_are_right_or_incomplete_when_holders_are_killed(fleet):
    await start_stocked(fleet, 6)
    await kill_and_heal(fleet, random.Random(0))


async def test_with_no_capacity_writes_are_stored_and_only_the_ring_is_complete(fleet):
    owner, asker = await fleet.start(2, "--capacity=0", "--no-host-facts")
    assert await owner.client.put("a", {"site": "oslo"}) == {"stored": 1, "indexed": False}
    row = '{"id": "b", "site": "oslo"}'
    loaded = await ringseek("load", "-", "--json", f"--url={asker.url}", stdin=row)
    assert (loaded.status, json.loads(loaded.out)["indexed"]) == (0, False)
    assert "stored, but not indexed" in loaded.err

    for peer in (owner, asker):
        insisted = await peer.client.query("site == oslo", strategy="keyword")
        assert not insisted["complete"]
        assert {gap["reason"] for gap in insisted["gaps"]} == {"index"}
        answer = await peer.client.query("site == oslo")
        assert (ids(answer), answer["complete"]) == (["a", "b"], True)
        assert (await peer.client.status())["keywords"]["entries"] == 0


async def test_definitions_and_their_deletion_survive_a_restart_of_the_whole_fleet(fleet):
    first, second = await fleet.start(2, "--no-host-facts")
    await first.client.put("a", {"gpu": {"model": "A100"}})
    await first.client.define_index("gone", {"kind": "keyword", "path": "cpu.model"})
    await first.client.define_index("gpus", GPUS)
    assert await second.client.delete_index("gone")

    async def is_ready(peer):
        return await peer.client.indexes() == [{"name": "gpus", **GPUS, "state": "ready"}]

    await until(lambda: is_ready(second))
    await asyncio.gather(first.kill(), second.stop())

    # It has met nobody yet, so what it lists comes from its own disk.
    await second.restart()
    assert [index["name"] for index in await second.client.indexes()] == ["gpus"]
    await first.restart(f"--listen={first.address}")
    await fleet.whole()

    async def found():
        answer = await second.client.query("gpu.model == A100", strategy="keyword")
        assert ids(answer) == ["a"] or not answer["complete"]
        return answer["complete"]

    await until(found)
    await until(lambda: is_ready(first))
