"""The two promises that only a real kill -9 can test."""

import asyncio
import itertools
import json
import signal
from contextlib import suppress

from ringseek import ConnectionFailed
from tests.processes import until

STRATEGIES = ("broadcast", "dynamic", "dq-dht")


async def test_every_acknowledged_write_survives(fleet):
    (peer,) = await fleet.start(1, "--no-host-facts")
    identity = peer.id
    numbers = itertools.count()
    acknowledged = {}
    deleted = set()

    async def write_until_killed():
        with suppress(ConnectionFailed):
            for n in numbers:
                await peer.client.put(f"r{n}", {"n": n})
                if n % 5:
                    acknowledged[f"r{n}"] = n
                else:
                    await peer.client.delete(f"r{n}")
                    deleted.add(f"r{n}")

    for goal in (50, 150, 300):
        writers = asyncio.gather(*(write_until_killed() for _ in range(8)))
        await until(lambda goal=goal: len(acknowledged) >= goal)
        peer.send_signal(signal.SIGKILL)
        await writers
        await peer.ended()
        await peer.restart()
        found = {resource["id"]: resource["n"] async for resource in peer.client.resources()}
        assert acknowledged.items() <= found.items()
        assert not deleted & found.keys()
        assert peer.id == identity


async def test_a_query_during_a_kill_is_right_or_says_that_it_is_not(fleet):
    peers = await fleet.start(6, "--no-host-facts", "--arity=2")
    owned = {peer.name: {f"{peer.name}/{n}" for n in range(20)} for peer in peers}
    for peer in peers:
        await peer.client.upload(json.dumps([{"id": id} for id in owned[peer.name]]).encode())
    askers, victims = peers[1:4], [peers[0], peers[5]]
    answers = []
    asking = True

    async def keep_asking(asker, strategy):
        while asking:
            answer = await asker.client.query(strategy=strategy, timeout_ms=2000)
            ids = [result["id"] for result in answer["results"]]
            assert len(ids) == len(set(ids))
            if answer["complete"]:
                living = [peer for peer in peers if peer not in dying]
                assert set(ids) >= {id for peer in living for id in owned[peer.name]}
            else:
                assert answer["gaps"]
            answers.append(answer)

    async def more_answers():
        goal = len(answers) + 10
        await until(lambda: len(answers) >= goal)

    dying = []
    async with asyncio.TaskGroup() as group:
        for asker, strategy in zip(askers, STRATEGIES, strict=True):
            group.create_task(keep_asking(asker, strategy))
        for victim in victims:
            await more_answers()
            dying.append(victim)
            await victim.kill()
            await fleet.whole()
        await more_answers()
        asking = False

    last = await askers[0].client.query()
    assert last["complete"]
    assert {peer["name"] for peer in last["unreachable"]} == {peer.name for peer in victims}
