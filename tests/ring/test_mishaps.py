"""What goes wrong for operators, each made to happen in the simulator."""

import asyncio
import copy
import random

import pytest

from peer.net.timing import Timing
from peer.ring.detector import Health
from peer.sim.fleet import Fleet
from peer.tuning import Tuning
from protocol.messages.search import Ack
from tests.simulated import ask, evictions, isolate, names, put, settle, settled_fleet, simulated


def one_ring(processes):
    ordered = sorted(processes, key=lambda process: process.node.me.id)
    for here, there in zip(ordered, ordered[1:] + ordered[:1], strict=True):
        if here.node.ring.span().after != there.node.me.id:
            return f"{here.machine.name} has the wrong successor"
    return None


def nobody_missed(fleet):
    missed = [p for p in fleet.processes if p.node.ring.absences.unreachable()]
    return fleet.flaw() or (f"{names(missed)} miss someone" if missed else None)


@pytest.mark.parametrize("resolves", [True, False])
@simulated
async def test_a_peer_waits_for_a_seed_that_is_down_or_has_no_address_yet(resolves):
    fleet = Fleet(random.Random(0))
    seed, waiter = fleet.add(), fleet.add(["p0"])
    if not resolves:
        del fleet.network.names["p0"]
    process, tries = await fleet.start(waiter), []
    resolve = process.transport.resolve
    process.transport.resolve = lambda address: tries.append(address) or resolve(address)
    await put(process, "mine")
    await asyncio.sleep(300)
    answer = await ask(process)
    assert not process.node.ready and answer.owners == ["p1"]
    assert (answer.complete, [gap.reason for gap in answer.gaps]) == (False, ["not_joined"])
    assert 300 / 4 < len(tries) < 300 / 2
    fleet.move(seed)
    await fleet.start(seed)
    await settle(fleet, 5)


@simulated
async def test_a_peer_that_waits_on_a_waiting_peer_founds_nothing():
    fleet = Fleet(random.Random(0))
    fleet.add()
    processes = [await fleet.start(fleet.add([seed])) for seed in ("p0", "p1")]
    await asyncio.sleep(60)
    assert not any(process.node.ready for process in processes)


@simulated
async def test_a_peer_among_its_own_seeds_founds_a_ring_and_keeps_trying_the_rest():
    fleet = Fleet(random.Random(0))
    first, second = fleet.add(["p0", "p1"]), fleet.add()
    await fleet.start(first)
    await settle(fleet, 1)
    await asyncio.sleep(600)
    await fleet.start(second)
    await settle(fleet, 40)


@simulated
async def test_a_seeds_name_is_resolved_again_at_each_try():
    fleet = Fleet(random.Random(0))
    seed = fleet.add()
    await fleet.start(fleet.add(["p0"]))
    await asyncio.sleep(10)
    fleet.move(seed)
    await fleet.start(seed)
    await settle(fleet, 5)


@simulated
async def test_a_name_stands_for_all_its_addresses():
    fleet = await settled_fleet(3)
    fleet.network.names["all"] = [fleet.add().host, fleet.machines[2].host]
    await fleet.grow(1, ["all"])
    await settle(fleet, 5)


@pytest.mark.parametrize("power_cut", [False, True])
@pytest.mark.parametrize("down_s", [0, 30])
@simulated
async def test_a_peer_that_restarts_at_a_new_address_leaves_no_ghost(power_cut, down_s):
    fleet = await settled_fleet(10)
    machine = fleet.machines[4]
    old = machine.process.node.me
    fleet.crash(machine.process, power_cut=power_cut)
    await asyncio.sleep(down_s)
    fleet.move(machine)
    new = (await fleet.start(machine)).node.me
    assert new.id == old.id and new.incarnation > old.incarnation
    await fleet.until(lambda: nobody_missed(fleet), 15)
    answer = await ask(fleet.machines[0].process)
    assert answer.complete and answer.owners == names(fleet.processes)
    assert new in [result.owner for result in answer.results] and answer.unreachable == []


@simulated
async def test_a_peer_restored_from_a_backup_rejoins_at_once():
    fleet = await settled_fleet(5)
    machine = fleet.machines[3]
    backup = copy.deepcopy(machine.disk)
    for disk in (machine.disk, backup):
        await fleet.leave(machine.process)
        machine.disk = disk
        await fleet.start(machine)
        await settle(fleet, 3)


@simulated
async def test_a_restarted_founder_rejoins_before_it_claims_anything():
    fleet = await settled_fleet(10)
    await asyncio.sleep(2)
    fleet.crash(fleet.machines[0].process)
    process = await fleet.start(fleet.machines[0])
    assert not (await ask(process)).complete
    await fleet.until(lambda: None if process.node.ready else "not ready", 5)
    assert (await ask(process)).owners == names(fleet.processes)


@simulated
async def test_a_fleet_restarts_without_its_seed():
    fleet = await settled_fleet(8)
    await asyncio.sleep(2)
    for process in fleet.processes:
        fleet.crash(process)
    for machine in fleet.machines[1:]:
        await fleet.start(machine)
    await settle(fleet, 15)


@simulated
async def test_a_seed_that_comes_back_with_an_empty_disk_is_found():
    fleet = await settled_fleet(8)
    seed = fleet.machines[0]
    await fleet.leave(seed.process)
    await asyncio.sleep(5)
    seed.disk = type(seed.disk)()
    await fleet.start(seed)
    await settle(fleet, 15)


@pytest.mark.parametrize("seeds", [["p0"], ["p3"], []])
@simulated
async def test_a_clone_stops_and_the_original_is_undisturbed(seeds):
    fleet = await settled_fleet(8)
    await asyncio.sleep(2)
    originals, clone = fleet.processes, fleet.add(seeds)
    clone.disk = copy.deepcopy(fleet.machines[3].disk)
    process = await fleet.start(clone)
    async with asyncio.timeout(5):
        advice = await process.node.failed()
    assert "'p3'" in advice and "empty --data-dir" in advice and not process.node.ready
    await fleet.leave(process)
    assert fleet.flaw() is None and evictions(fleet) == 0
    answer = await ask(originals[0])
    assert answer.complete and answer.owners == names(originals)


@simulated
async def test_a_clone_that_founded_its_own_ring_stops_when_the_rings_meet():
    fleet = await settled_fleet(8)
    original, clone = fleet.machines[3].process, fleet.add(["p8", "p0"])
    clone.disk = copy.deepcopy(original.machine.disk)
    fleet.network.cuts.append(lambda *hosts: hosts.count(clone.host) == 1)
    process = await fleet.start(clone)
    await fleet.until(lambda: None if process.node.ready else "not ready", 10)
    fleet.network.cuts.clear()
    async with asyncio.timeout(40):
        await process.node.failed()
    await fleet.leave(process)
    await settle(fleet, 10)
    assert original.node.ready


@pytest.mark.parametrize("outage_s", [10, 600])
@simulated
async def test_the_sides_of_a_long_outage_find_each_other(outage_s):
    fleet = await settled_fleet(6, lost_s=300)
    # With no seed to fall back on.
    await fleet.leave(fleet.machines[0].process)
    side = fleet.processes[::2]
    heal = isolate(fleet, side)
    await asyncio.sleep(outage_s)
    assert one_ring(side) is None
    answer = await ask(side[0])
    assert answer.owners == names(side) and bool(answer.unreachable) == (outage_s < 300)
    heal()
    await fleet.until(lambda: nobody_missed(fleet), 45)


@simulated
async def test_a_peer_that_is_cut_off_names_who_is_unreachable():
    fleet = await settled_fleet(10)
    loner, *rest = fleet.processes
    isolate(fleet, [loner])
    assert not (await ask(loner, timeout_s=2)).complete
    await fleet.until(lambda: one_ring([loner]) or one_ring(rest), 10)
    alone, others = await ask(loner), await ask(rest[4])
    assert alone.complete and (alone.owners, alone.unreachable) == (names([loner]), names(rest))
    assert others.complete and (others.owners, others.unreachable) == (names(rest), names([loner]))


@pytest.mark.parametrize("power_cut", [False, True])
@pytest.mark.parametrize("count", [3, 12, 25])
@simulated
async def test_the_ring_closes_over_many_neighbours(count, power_cut):
    fleet = await settled_fleet(40)
    await asyncio.sleep(5)
    for process in fleet.processes[5 : 5 + count]:
        fleet.crash(process, power_cut=power_cut)
    answer = await ask(fleet.processes[0], timeout_s=15 if power_cut else 3)
    assert answer.complete and answer.owners == names(fleet.processes)


@simulated
async def test_a_silent_peer_under_a_negated_filter_is_a_gap():
    fleet = await settled_fleet(20)
    asker, *others = fleet.processes
    silent = others.pop(9)
    fleet.network.loop.freeze(silent.transport)
    answer = await ask(asker, "colour != red", timeout_s=2.5)
    assert not answer.complete and answer.owners == names([asker, *others])
    assert [(gap.reason, gap.peer) for gap in answer.gaps] == [("timeout", silent.node.me)]


@simulated
async def test_a_lost_reply_is_asked_for_again():
    fleet, lost = await settled_fleet(20), []
    by_contact = {process.node.me: process for process in fleet.processes}

    def lose_one(sender, receiver, message):
        if isinstance(message, Ack) and not lost:
            lost.append(message)
            by_contact[receiver].transport.drop(sender)
            by_contact[receiver].node.endpoint.link_lost(sender, "broken")
        return message

    fleet.network.tamper = lose_one
    answer = await ask(fleet.processes[0], "not exists(colour)")
    assert lost[0].batches and answer.complete and answer.owners == names(fleet.processes)


@simulated
async def test_a_paused_peer_evicts_nobody_and_comes_back_by_itself():
    fleet = await settled_fleet(12)
    sleeper, *rest = fleet.processes
    # Freeze it with calls open, whose timers will all be overdue.
    sleeper.run(ask(sleeper))
    await asyncio.sleep(0.001)
    fleet.network.loop.freeze(sleeper.transport)
    await fleet.until(lambda: one_ring(rest), 7)
    await asyncio.sleep(60)
    fleet.network.loop.thaw(sleeper.transport)
    await fleet.until(lambda: nobody_missed(fleet), 3)
    assert sleeper.node.counters.evictions == 0


@simulated
async def test_a_peer_is_not_evicted_on_a_verdict_that_has_gone_stale():
    fleet = await settled_fleet(20)
    judge, slow, sleeper = fleet.processes[:3]
    loop = fleet.network.loop
    loop.freeze(sleeper.transport)
    first = judge.node.ring.detector.check(sleeper.node.me)
    await asyncio.sleep(2)
    loop.freeze(slow.transport)
    first.add_done_callback(lambda _: loop.thaw(sleeper.transport))
    verdicts = await judge.run(
        judge.node.ring.detector.dead_prefix([slow.node.me, sleeper.node.me])
    )
    assert first.result() is Health.SILENT and verdicts == [Health.SILENT]


@simulated
async def test_a_pause_too_short_for_an_eviction_is_counted_as_a_suspicion():
    fleet = await settled_fleet(12)
    slow, *rest = fleet.processes
    await asyncio.sleep(30)
    assert not any(it.node.counters.suspicions for it in fleet.processes)
    fleet.network.loop.freeze(slow.transport)
    async with asyncio.timeout(5):
        while not any(it.node.counters.suspicions for it in rest):
            await asyncio.sleep(0.1)
    fleet.network.loop.thaw(slow.transport)
    await asyncio.sleep(30)
    assert evictions(fleet) == 0 and fleet.flaw() is None


@simulated
async def test_an_overloaded_peer_evicts_nobody_and_is_not_evicted():
    fleet = await settled_fleet(12)
    slow, loop = fleet.processes[3], fleet.network.loop
    for _ in range(40):
        loop.freeze(slow.transport)
        await asyncio.sleep(1.5)
        loop.thaw(slow.transport)
        await asyncio.sleep(0.0001)
    assert evictions(fleet) == 0 and fleet.flaw() is None


@simulated
async def test_a_witness_saves_a_peer_that_only_its_neighbour_cannot_reach():
    fleet = await settled_fleet(12)
    pair = {process.transport.host for process in fleet.processes[:2]}
    fleet.network.cuts.append(lambda source, target: {source, target} == pair)
    await asyncio.sleep(60)
    assert evictions(fleet) == 0 and fleet.flaw() is None


def test_a_few_very_late_replies_do_not_stretch_timeouts_for_long():
    timing = Timing(Tuning())
    for round_trip_s in (0.001, 9, 20, 40):
        timing.measured(round_trip_s)
    assert timing.suspicion_s(0) <= 7.5


@simulated
async def test_a_slow_network_evicts_nobody():
    fleet = await settled_fleet(12)
    fleet.network.delay_s = (0.4, 0.8)
    await asyncio.sleep(60)
    answer = await ask(fleet.processes[0], timeout_s=20)
    assert answer.complete and len(answer.results) == 12 and evictions(fleet) == 0


@simulated
async def test_wall_clocks_that_differ_and_jump_change_nothing():
    fleet = await settled_fleet(8)
    record = fleet.processes[0].node.catalog.get("me")
    await fleet.processes[0].node.catalog.put([record], ttl_s=100)
    for _ in range(10):
        for machine in fleet.machines:
            machine.wall_clock_offset_s = fleet.rng.uniform(-1e7, 1e7)
        await asyncio.sleep(3)
        answer = await ask(fleet.processes[1])
        assert answer.complete and len(answer.results) == 8
    assert evictions(fleet) == 0
