"""Narrow windows in which an index could be wrong, or stay cold for good."""

import asyncio
import random

import pytest

from peer.net.endpoint import Endpoint
from peer.sim.fleet import Fleet
from peer.tuning import Tuning
from protocol.charter import ALL_KEYS
from protocol.keywords import spec_of
from protocol.messages.index import Petition
from tests.keywords.fleets import (
    indexed_fleet,
    lookup,
    seated,
    supers,
    unconfirmed,
    until_found,
    write,
)
from tests.simulated import ask, names, put, settle, simulated


def steward(fleet):
    return next(process for process in fleet.processes if process.node.ring.owns(0))


def ordinary(fleet):
    holding = [process for process in fleet.processes if process.node.keywords.seats.by_name]
    return [
        p for p in fleet.processes if p not in (*holding, steward(fleet), fleet.machines[0].process)
    ]


def cut_between(fleet, *pair):
    hosts = {process.transport.host for process in pair}
    fleet.network.cuts.append(lambda source, target: {source, target} == hosts)


@pytest.mark.parametrize("steward_pause_s", [0, 0.3])
@pytest.mark.parametrize("where", ["rack.row == 1", "rack.row == 1 and colour == red"])
@simulated
async def test_queries_stay_right_while_their_index_is_deleted(where, steward_pause_s):
    fleet = await indexed_fleet(8)
    author, asker = ordinary(fleet)[:2]
    await author.run(author.node.indexes.define("rows", spec_of(("rack", "row"))))
    for process in fleet.processes:
        assert await write(process, {"x": {"rack": {"row": 1}, "colour": "red"}})
    loop = fleet.network.loop
    loop.freeze(steward(fleet).transport)
    loop.call_later(steward_pause_s, loop.thaw, steward(fleet).transport)
    author.spawn(author.node.indexes.define("rows", ""))
    asking = []
    for _ in range(40):
        await asyncio.sleep(0.005)
        asking.append(asyncio.create_task(ask(asker, where)))
    assert {(each.complete, len(each.results)) for each in await asyncio.gather(*asking)} == {
        (True, 8)
    }


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("pause_s, neighbours", [(6, 1), (60, 1), (20, 2)])
@simulated
async def test_a_holder_that_wakes_from_a_pause_is_cold(pause_s, neighbours, seed):
    fleet = await indexed_fleet(8, seed=seed)
    [holder] = supers(fleet)
    paused = (fleet.processes * 2)[fleet.processes.index(holder) :][:neighbours]
    owner = next(process for process in fleet.processes if process not in paused)
    for process in paused:
        fleet.network.loop.freeze(process.transport)
    await asyncio.sleep(pause_s)
    assert await write(owner, {"x": {"colour": "gold"}})
    for process in paused:
        fleet.network.loop.thaw(process.transport)
    asking = []
    for _ in range(30):
        asking.append(asyncio.create_task(ask(holder, "colour == gold")))
        await asyncio.sleep(0.002)
    assert [each.owners for each in await asyncio.gather(*asking)] == [names([owner])] * 30


@simulated
async def test_a_restarted_peer_that_cannot_publish_is_never_left_out_in_silence():
    fleet = await indexed_fleet(10)
    [holder], (asker, *_, owner) = supers(fleet), ordinary(fleet)
    fleet.crash(owner)
    await asyncio.sleep(3)
    cut_between(fleet, owner, holder)
    owner = await fleet.start(owner.machine)
    await fleet.until(lambda: None if owner.node.ring.member else "not joined", 10)
    for strategy in ["broadcast", "auto"] * 10:
        answer = await ask(asker, "id == me", strategy=strategy)
        assert answer.complete and answer.owners == names(fleet.processes)
        await asyncio.sleep(0.2)
    assert owner.node.ready


@simulated
async def test_a_write_that_cannot_be_indexed_says_so_and_holds_up_no_other():
    fleet = await indexed_fleet(10, ring_threshold=20)
    await write(fleet.processes[0], {"x": {"tag": [f"t{n}" for n in range(40)]}})
    await fleet.until(lambda: None if seated(fleet, "tag") else "no ring", 5)
    await asyncio.sleep(1)
    [holder] = seated(fleet, "tag")
    owner = next(p for p in ordinary(fleet) if p.node.table.successor != holder.node.me)
    cut_between(fleet, owner, holder)
    async with asyncio.timeout(10):
        assert not await write(owner, {"a": {"tag": "new"}})
        assert await write(owner, {"b": {"other": "new"}})


@simulated
async def test_a_deed_outlives_a_maker_that_left_before_the_charter_had_its_term():
    fleet = await indexed_fleet(8)
    [maker] = supers(fleet)
    maker.node.indexes.registry.propose = lambda *args, **kwargs: 0
    maker.node.keywords.scheme.holder.recall([(0, 1 << 128)])
    del maker.node.indexes.registry.propose
    await fleet.leave(maker)
    await until_found(fleet, "id == me", names(fleet.processes), 10)


@simulated
async def test_what_was_turned_away_is_indexed_once_more_peers_join():
    fleet = await indexed_fleet(1, capacity=100)
    [owner] = fleet.processes
    assert not await write(owner, {"x": {f"k{n}": "v" for n in range(110)}})
    await fleet.grow(12)
    await fleet.until(lambda: unconfirmed(fleet), 10)
    for n in range(110):
        await until_found(fleet, f"k{n} == v", names([owner]), 60)
    assert (await lookup(owner, "unknown == v")).complete


@simulated
async def test_former_stewards_do_not_outbid_each_other():
    fleet = await indexed_fleet(12)
    before = steward(fleet).node.indexes.registry.current.epoch[0]
    for process in fleet.processes:
        petition = Petition(charter=process.node.indexes.registry.current, merged=True)
        process.transport.context.copy().run(process.node.indexes._steward.hear, petition)
    await asyncio.sleep(2)
    assert unconfirmed(fleet) is None
    assert steward(fleet).node.indexes.registry.current.epoch[0] == before + 1


async def mixed_fleet(first, others):
    """The first peer is the super node."""
    fleet = Fleet(random.Random(0), others)
    machine = fleet.add()
    machine.tuning = first
    await fleet.start(machine)
    await fleet.until(lambda: unconfirmed(fleet), 5)
    await fleet.grow(4)
    await settle(fleet)
    return fleet


@simulated
async def test_a_founder_with_no_capacity_makes_way():
    fleet = await mixed_fleet(Tuning(capacity=0), Tuning())
    owner = fleet.machines[2].process
    await write(owner, {"x": {"role": "db"}})
    await until_found(fleet, "role == db", names([owner]), 20)
    assert await write(owner, {"y": {"role": "web"}})


@simulated
async def test_peers_with_different_thresholds_do_not_make_and_dissolve_a_ring_in_turn():
    fleet = await mixed_fleet(Tuning(ring_threshold=100), Tuning())
    owner, rings = fleet.machines[2].process, set()
    await write(owner, {"x": {"tag": [f"t{n}" for n in range(150)]}})
    for _ in range(100):
        await asyncio.sleep(1)
        await lookup(owner, "tag == t1")
        rings.update(name for p in seated(fleet, "tag") for name in p.node.keywords.seats.by_name)
    assert len(rings) == 1


@pytest.mark.parametrize("seed", range(3))
@simulated
async def test_news_of_a_lost_peer_outlives_the_steward(seed):
    fleet = await indexed_fleet(9, seed=seed)
    leaver = steward(fleet)
    victim = next(p for p in ordinary(fleet) if p in fleet.processes[2:-1])
    fleet.crash(victim)
    await asyncio.sleep(0.3)
    await fleet.leave(leaver)
    await asyncio.sleep(20)
    for process in fleet.processes:
        assert (await lookup(process, "unknown == x")).unreachable == names([victim])


@simulated
async def test_two_holders_that_disagree_do_not_pass_a_deed_back_and_forth():
    fleet = await indexed_fleet(4)
    [one] = supers(fleet)
    other = next(process for process in fleet.processes if process is not one)
    ours, theirs = (process.node.keywords.scheme.holder for process in (one, other))
    theirs.on_load = lambda _: other.spawn(theirs.hand_over(*ALL_KEYS, one.node.me))
    # The deed is back before the reply that it arrived.
    other.node.endpoint.reply = lambda *reply: fleet.network.loop.call_later(
        0.1, Endpoint.reply, other.node.endpoint, *reply
    )
    async with asyncio.timeout(5):
        await one.run(ours.hand_over(*ALL_KEYS, other.node.me))
    assert ours.shelf.size == 4


@simulated
async def test_a_peer_that_cannot_join_piles_up_no_ids_and_publishes_once_it_can():
    fleet = await indexed_fleet(3)
    [late] = await fleet.grow(1, seeds=["not-yet"])
    for id in ("kept", "gone"):
        await put(late, id, tag="late")
    await late.node.catalog.delete("gone")
    await asyncio.sleep(5)
    assert not late.node.ready
    assert not any(publisher._changed for publisher in late.node.indexes._publishers)
    fleet.network.names["not-yet"] = fleet.network.names["p0"]
    await fleet.until(lambda: fleet.flaw() or unconfirmed(fleet), 30)
    asker = next(each for each in fleet.processes if each is not late)
    answer = await ask(asker, "tag == late", strategy="keyword")
    assert answer.complete and [result.id for result in answer.results] == ["kept"]
