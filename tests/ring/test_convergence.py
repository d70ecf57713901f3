"""Real joins reach the tables that the large simulations install."""

import asyncio
import random
from bisect import bisect_left
from statistics import fmean

import pytest

from peer.ring.table import Table
from peer.sim.converged import converge
from peer.sim.fleet import Fleet
from protocol.contact import Contact
from tests.simulated import ask, evictions, names, settle, settled_fleet, simulated


def wrong_fingers(fleet):
    contacts = [process.node.me for process in fleet.processes]
    for process in fleet.processes:
        ideal = Table(process.node.me, fleet.tuning.arity, fleet.tuning.successors)
        converge(ideal, contacts, [contact.id for contact in contacts])
        if process.node.table.fingers != ideal.fingers:
            return f"{process.machine.name} has wrong fingers"
    return None


@pytest.mark.parametrize("arity", [2, 3, 16, 32])
@simulated
async def test_peers_that_start_together_converge_and_look_up_any_key(arity):
    fleet = await settled_fleet(50, arity=arity)
    await fleet.until(lambda: wrong_fingers(fleet), 90)
    nodes = [process.node for process in fleet.processes]
    ids, hops = [node.me.id for node in nodes], []
    for key in [*ids[:5], *(fleet.rng.getrandbits(64) for _ in range(50))]:
        found = await fleet.rng.choice(nodes).ring.router.lookup(key)
        assert found.successors[0].id == ids[bisect_left(ids, key) % len(ids)]
        hops.append(found.hops)
    assert max(hops) <= (4 if arity < 16 else 2)
    assert evictions(fleet) == 0


@simulated
async def test_fingers_follow_joins_and_crashes():
    fleet = await settled_fleet(40, arity=4)
    await fleet.grow(10)
    for process in fleet.rng.sample(fleet.processes[1:], 10):
        if process.machine.name != "p0":
            fleet.crash(process)
    await fleet.until(lambda: fleet.flaw() or wrong_fingers(fleet), 160)


@pytest.mark.parametrize("count", [1, 2, 3, 13])
@simulated
async def test_a_small_ring_knows_its_size(count):
    fleet = await settled_fleet(count)
    await fleet.until(lambda: None if all(p.node.table.whole for p in fleet.processes) else "no", 5)
    assert {process.node.table.size_estimate for process in fleet.processes} == {count}


@pytest.mark.parametrize("arity", [2, 16])
def test_a_large_ring_is_estimated_without_bias(arity):
    rng = random.Random(0)
    ids = sorted(rng.getrandbits(64) for _ in range(20_000))
    contacts, estimates = [Contact(id, 1, "", "") for id in ids], []
    for me in rng.sample(contacts, 300):
        converge(table := Table(me, arity, 12), contacts, ids)
        estimates.append(table.size_estimate / len(ids))
    assert 0.95 < fmean(estimates) < 1.05
    assert min(estimates) > 0.5 and max(estimates) < 2.5


@simulated
async def test_many_founders_end_as_one_ring():
    fleet = Fleet(random.Random(0))
    machines = [fleet.add([f"p{n}", f"p{(n + 1) % 20}"]) for n in range(20)]
    for machine in machines:
        await fleet.start(machine)
    await settle(fleet, 15)


@simulated
async def test_peers_that_wait_for_each_other_found_a_ring():
    fleet = Fleet(random.Random(0))
    for machine in [fleet.add([f"p{(n + 1) % 4}"]) for n in range(4)]:
        await fleet.start(machine)
    await settle(fleet, 15)


@pytest.mark.parametrize("leaving", [1, 5, 19])
@simulated
async def test_neighbours_that_leave_together_are_not_missed(leaving):
    fleet = await settled_fleet(20)
    await asyncio.gather(*map(fleet.leave, fleet.processes[:leaving]))
    answer = await ask(fleet.processes[0])
    assert answer.complete and answer.owners == names(fleet.processes)
    assert answer.unreachable == []


@simulated
async def test_a_quiet_ring_sends_little_more_than_its_heartbeats():
    fleet = await settled_fleet(30)
    await asyncio.sleep(60)

    def sent():
        return sum(process.node.counters.messages_sent for process in fleet.processes)

    before = sent()
    await asyncio.sleep(120)
    assert 2 <= (sent() - before) / 30 / 120 < 3
