"""Keyword rings as they grow, shrink and fail, in the simulator."""

import asyncio
import random
from collections import Counter
from contextlib import aclosing
from statistics import fmean

import pytest

from peer.index.publisher import LINGER_S
from peer.search.request import Unsuitable
from peer.sim.converged import converged_ring
from peer.sim.ideal import IdealNetwork
from peer.sim.keyword import measure_keywords
from peer.tuning import Tuning
from protocol import limits
from protocol.keywords import spec_of
from protocol.messages.index import Publish
from tests.keywords.fleets import (
    entries,
    evaluations,
    indexed_fleet,
    lookup,
    seated,
    serials,
    supers,
    unconfirmed,
    until_found,
    write,
)
from tests.simulated import ask, isolate, names, simulated


@simulated
async def test_entries_follow_a_put_an_update_a_delete_and_an_expiry():
    fleet = await indexed_fleet(10)
    asker, owner, before = fleet.processes[0], fleet.processes[5], entries(fleet)
    assert await write(owner, {"a": {"tags": ["gpu", "new"]}})
    counted = evaluations(fleet)
    answer = await lookup(asker, "tags == gpu")
    assert answer.complete and answer.owners == names([owner])
    assert evaluations(fleet) - counted == answer.peers_asked == 1

    assert await write(owner, {"a": {"tags": ["old"]}}, ttl_s=LINGER_S + 5)
    assert (await lookup(asker, "tags == old")).owners == names([owner])
    assert (await lookup(asker, "tags == gpu")).owners == []
    await asyncio.sleep(LINGER_S + 1)
    answer = await lookup(asker, "tags == gpu")
    assert (answer.complete, answer.peers_asked) == (True, 0)

    assert await write(owner, {"b": {"up": True}})
    await owner.run(owner.node.catalog.delete("b"))
    await fleet.until(lambda: None if entries(fleet) == before else "entries are left", 10)


@simulated
async def test_a_keyword_gets_a_ring_that_grows_and_dissolves_with_no_gap_in_answers():
    fleet = await indexed_fleet(30, capacity=400, ring_threshold=50)
    first, answers = fleet.processes[0], []
    await write(first, serials(first, 40))
    assert seated(fleet, "serial") == [] and len(supers(fleet)) == 1

    async def keep_asking():
        while True:
            answer = await lookup(
                fleet.rng.choice(fleet.processes), f"serial == {first.machine.name}-7"
            )
            answers.append((answer.complete, len(answer.results)))
            await asyncio.sleep(0.5 if len(answers) > 200 else 0.02)

    asking = asyncio.create_task(keep_asking())
    epoch_and_terms = first.node.indexes.registry.current[:2]
    for process in fleet.processes[1:]:
        assert await write(process, serials(process, 40))
    assert len(seated(fleet, "serial")) >= 1200 / 300
    assert max(process.node.keywords.shelf.size for process in fleet.processes) <= 400

    for process in fleet.processes:
        for n in range(40):
            if (process, n) != (first, 7):
                await process.run(process.node.catalog.delete(f"r{n}"))
    await fleet.until(lambda: "a ring is left" if seated(fleet, "serial") else None, 120)
    await asyncio.sleep(2)
    asking.cancel()
    assert set(answers) == {(True, 1)}
    # Everything moved by handover: nothing had to be recalled.
    assert first.node.indexes.registry.current[:2] == epoch_and_terms


@simulated
async def test_a_keyword_that_is_asked_for_often_gets_a_ring():
    fleet = await indexed_fleet(6, ring_lookups=4.0)
    await write(fleet.processes[0], {"a": {"role": "db"}})
    for _ in range(60):
        assert (await lookup(fleet.processes[1], "role == db")).complete
    await fleet.until(lambda: None if seated(fleet, "role") else "no ring", 5)


@simulated
async def test_the_super_ring_grows_with_the_keywords():
    fleet = await indexed_fleet(30, capacity=200)
    for n, process in enumerate(fleet.processes):
        assert await write(process, {"r": {f"k{n}-{m}": "x" for m in range(20)}})
    assert 4 <= len(supers(fleet)) <= 15
    answer = await lookup(fleet.processes[0], "unknown == x")
    assert answer.complete and all(in_super for _, in_super in answer.lookups[0].route)


@simulated
async def test_a_full_fleet_stores_writes_says_so_and_recovers_with_room():
    fleet = await indexed_fleet(3, capacity=20)
    owner, asker = fleet.processes[:2]
    assert not await write(owner, serials(owner, 100))
    states = Counter()
    for n in range(100):
        where = f"serial == {owner.machine.name}-{n}"
        named, auto = await lookup(asker, where), await ask(asker, where)
        assert auto.complete and len(auto.results) == 1
        assert len(named.results) == 1 or not named.complete
        states[named.lookups[-1].state] += 1
    assert states["full"] >= 40

    for n in range(1, 100):
        await owner.run(owner.node.catalog.delete(f"r{n}"))
    await until_found(fleet, f"serial == {owner.machine.name}-0", names([owner]), 30)


@simulated
async def test_a_pair_that_everyone_has_is_left_to_the_ring(monkeypatch):
    monkeypatch.setattr(limits, "OWNERS_OF_A_KEY", 5)
    fleet = await indexed_fleet(12)
    asker = fleet.processes[0]
    await write(fleet.processes[3], {"me": {"rare": "yes"}})
    assert entries(fleet) == 5 + 1
    named, auto = await lookup(asker, "id == me"), await ask(asker, "id == me")
    assert (named.complete, [gap.reason for gap in named.gaps]) == (False, ["index"])
    assert (auto.complete, auto.strategy, len(auto.results)) == (True, "dynamic", 12)
    assert (await lookup(asker, "id == me", want=3)).complete
    # An AND has another pair to go by.
    both = await lookup(fleet.processes[1], "id == me and rare == yes")
    assert (both.complete, both.peers_asked) == (True, 1)

    for process in fleet.processes[1:]:
        await process.run(process.node.catalog.delete("me"))
    await until_found(fleet, "id == me", names([asker]), 20)


@simulated
async def test_a_remembered_value_satisfies_a_want_but_proves_nothing():
    fleet = await indexed_fleet(8)
    asker, one, other = [p for p in fleet.processes if p not in supers(fleet)][:3]
    await write(one, {"a": {"role": "db"}})
    await lookup(asker, "role == db")
    await write(other, {"a": {"role": "db"}})
    answer = await lookup(asker, "role == db", want=1)
    assert answer.complete and [(each.state, each.route) for each in answer.lookups] == [
        ("remembered", ())
    ]
    assert (await lookup(asker, "role == db", want=5)).owners == names([one, other])


@simulated
async def test_an_and_goes_on_until_it_has_enough():
    fleet = await indexed_fleet(30)
    answer = await lookup(fleet.processes[0], "id == me and n >= 15", want=3)
    assert answer.complete and len(answer.results) == 3 and answer.peers_asked < 20


@pytest.mark.parametrize("how", ["leave", "crash", "power cut"])
@simulated
async def test_losing_a_super_node_and_a_ring_member_at_once(how):
    fleet = await indexed_fleet(16, ring_threshold=20)
    for process in fleet.processes:
        await write(process, serials(process, 3))
    await fleet.until(lambda: None if seated(fleet, "serial") else "no ring", 5)
    await asyncio.sleep(1)
    victims = list(dict.fromkeys([*seated(fleet, "serial"), *supers(fleet)]))
    terms = victims[0].node.indexes.registry.current.terms
    for victim in victims:
        if how == "leave":
            await fleet.leave(victim)
        else:
            fleet.crash(victim, power_cut=how == "power cut")
    where = f"serial in [{', '.join(f'p{n}-1' for n in range(16))}]"
    assert (await ask(fleet.processes[0], where, timeout_s=15)).owners == names(fleet.processes)
    await until_found(fleet, where, names(fleet.processes), 15)
    assert (fleet.processes[0].node.indexes.registry.current.terms == terms) == (how == "leave")


@pytest.mark.parametrize("power_cut", [False, True])
@simulated
async def test_entries_go_when_their_owner_does(power_cut):
    fleet = await indexed_fleet(8)
    owner = next(p for p in fleet.processes if p not in supers(fleet))
    await write(owner, serials(owner, 10))
    fleet.crash(owner, power_cut=power_cut)
    await until_found(fleet, f"serial == {owner.machine.name}-1", [], 10)
    await fleet.until(lambda: None if entries(fleet) == 7 else "entries are left", 60)


@simulated
async def test_each_side_of_a_partition_has_an_index_and_they_merge():
    fleet = await indexed_fleet(12, ring_threshold=5)
    left, right = fleet.processes[:5], fleet.processes[5:]
    heal = isolate(fleet, left)
    await asyncio.sleep(60)
    for side, n in ((left, 2), (right, 3)):
        assert await write(side[n], {"a": {"role": "db"}})
        answer = await lookup(side[1], "role == db")
        assert answer.complete and answer.owners == names([side[n]])
        assert answer.unreachable == names(right if side is left else left)
    heal()
    await fleet.until(lambda: unconfirmed(fleet), 45)
    await until_found(fleet, "role == db", names([left[2], right[3]]), 10)
    await fleet.until(lambda: None if len(supers(fleet)) == 1 else "two super rings", 10)


@simulated
async def test_an_owner_that_was_paused_until_it_was_forgotten_is_indexed_again():
    fleet = await indexed_fleet(8)
    owner = next(p for p in fleet.processes if p not in supers(fleet))
    fleet.network.loop.freeze(owner.transport)
    await fleet.until(lambda: None if entries(fleet) == 7 else "still listed", 90)
    fleet.network.loop.thaw(owner.transport)
    answer = await lookup(owner, "id == me")
    assert not answer.complete or answer.owners == names(fleet.processes)
    await fleet.until(lambda: unconfirmed(fleet), 10)
    await until_found(fleet, "id == me", names(fleet.processes), 5)


@simulated
async def test_a_restarted_owner_is_in_the_index_as_soon_as_a_broadcast_finds_it():
    fleet = await indexed_fleet(8)
    asker, owner = [p for p in fleet.processes if p not in supers(fleet)][:2]
    await write(owner, serials(owner, 5000))
    await fleet.leave(owner)
    await fleet.until(lambda: None if entries(fleet) == 7 else "still listed", 10)
    fleet.network.delay_s = (0.02, 0.04)
    await fleet.start(owner.machine)
    where = f"serial == {owner.machine.name}-4999"
    while not (await ask(asker, where, strategy="broadcast")).results:
        pass
    assert (await lookup(asker, where)).owners == names([owner])


@simulated
async def test_definitions_spread_conflict_to_one_winner_and_can_be_deleted():
    fleet = await indexed_fleet(10)
    one, other, owner = fleet.processes[:3]
    await write(owner, {"a": {"cpu": {"model": "epyc", "cores": 64}}})
    with pytest.raises(Unsuitable):
        await lookup(one, "cpu.model == epyc")
    await asyncio.gather(
        one.run(one.node.indexes.define("cpu", spec_of(("cpu", "model")))),
        other.run(other.node.indexes.define("cpu", spec_of(("cpu", "cores")))),
    )
    await fleet.grow(1)
    await fleet.until(lambda: unconfirmed(fleet), 5)
    [[(definition, ready)]] = {tuple(p.node.indexes.definitions()) for p in fleet.processes}
    assert ready
    assert [await p.machine.disk.definitions() for p in fleet.processes] == [[definition]] * 11
    where = "cpu.cores == 64.0" if "cores" in definition.spec else "cpu.model == epyc"
    await until_found(fleet, where, names([owner]), 1)

    fleet.crash(other)
    await one.run(one.node.indexes.define("cpu", ""))
    await fleet.start(other.machine)
    await fleet.until(lambda: unconfirmed(fleet), 15)
    assert not any(process.node.indexes.definitions() for process in fleet.processes)


@simulated
async def test_upkeep_in_a_quiet_fleet_does_not_grow_with_the_entries():
    async def upkeep(count):
        fleet, published = await indexed_fleet(6, ring_threshold=10**6), []
        for process in fleet.processes:
            await write(process, serials(process, count))
        await asyncio.sleep(20)
        fleet.network.tamper = lambda _, __, m: (
            (isinstance(m, Publish) and published.append(m)) or m
        )
        before = sum(process.node.counters.bytes_sent for process in fleet.processes)
        await asyncio.sleep(120)
        assert published == []
        return sum(process.node.counters.bytes_sent for process in fleet.processes) - before

    assert await upkeep(1000) < 1.05 * await upkeep(1)


@pytest.mark.parametrize("spare, wanted", [(10, 1), (10, 5), (40, 3), (80, 20)])
@simulated
async def test_selection_tries_as_many_peers_as_the_paper_says(spare, wanted):
    peers, rng, tried = 100, random.Random(spare), []
    nodes = await converged_ring(peers, Tuning(arity=2), IdealNetwork(lambda *_: 0.001), rng)
    for node in nodes:
        node.keywords.growth.selection.start()
        node.indexes.registry.briefed = True
    for _ in range(300):
        roomy = rng.sample(nodes, spare)
        for node in nodes:
            node.keywords.shelf.size = 0 if node in roomy else Tuning().capacity
        found, tested = 0, []
        selection = rng.choice(nodes).keywords.growth.selection
        async with aclosing(selection.test_peers(1, rng.getrandbits(64))) as each:
            async for peer, has_room in each:
                tested.append(peer)
                if (found := found + has_room) == wanted:
                    break
        assert found == wanted and len(set(tested)) == len(tested)
        tried.append(len(tested))
    assert fmean(tried) == pytest.approx(wanted * (peers + 1) / (spare + 1), rel=0.12)


@simulated
async def test_hops_follow_the_papers_formula():
    # Each popular keyword has 40 entries, which is over three quarters of one peer's capacity.
    figures = await measure_keywords(400, 400, 100, Tuning(arity=2, capacity=48), 0, lambda: None)
    assert figures.super_nodes > 8 and figures.ring_nodes > 1
    assert abs(figures.hops - figures.hops_formula) < 1
    assert figures.hops_remembered_keyword < figures.hops_unknown < figures.hops
    assert (figures.hops_remembered, figures.wrong) == (0, 0)
