"""DK on whole simulated peers."""

import asyncio
import math
import random

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from peer.sim.converged import converged_ring
from peer.sim.fleet import Fleet
from peer.sim.ideal import IdealNetwork
from peer.sim.indexed import IndexedFleet
from peer.sim.invariants import flaw_in_kautz
from peer.sim.loop import simulate
from peer.tuning import Tuning
from protocol.kautz import is_edge, kautz_hash
from tests.simulated import isolate, settled_fleet, simulated


async def at_rest(fleet, within_s=20):
    await fleet.until(
        lambda: fleet.flaw() or flaw_in_kautz([it.node for it in fleet.processes]), within_s
    )


def labels(fleet):
    return sorted(label for it in fleet.processes for label in it.node.kautz.table.labels)


def owner_by_rule_3(all_labels, key):
    """As printed, and of several the one with the longest match."""

    def match(u):
        return max(i for i in range(len(u) + 1) if u.endswith(key[:i]))

    def star(u):
        return key[-1] if key[-1] != u[1:2] else key[-2]

    fits = [
        u for u in all_labels if match(u) == len(u) or (match(u), u[0]) == (len(u) - 1, star(u))
    ]
    return max(fits, key=match)


async def figure_1b():
    """K(2,2), and then a newcomer that finds the peer with the label 10."""
    nodes = await converged_ring(
        7, Tuning(kautz_base=2), IdealNetwork(lambda *_: 0.001), random.Random(0)
    )
    for node, label in zip(nodes, ["10", "01", "02", "12", "20", "21"], strict=False):
        node.kautz.table.change(add=[label])
    for node in nodes:
        node.kautz.start()
    for node in nodes[:6]:
        for other in nodes[:6]:
            node.kautz.greeter.greet(other.me)
        await node.kautz.greeter.quiet(1)
    await nodes[6].kautz.balance.take_share_of(nodes[0].me)
    await nodes[6].kautz.greeter.quiet(1)
    return nodes


@simulated
async def test_the_edge_node_transition_of_figure_1b():
    nodes = await figure_1b()
    assert (nodes[0].kautz.table.labels, nodes[6].kautz.table.labels) == (("010",), ("210",))
    assert {it.kautz.table.labels[0]: it.kautz.table.out_labels() for it in nodes} == {
        "010": ["01", "02"],
        "210": ["01", "02"],
        "01": ["010", "12"],
        "21": ["12", "210"],
        "02": ["20", "21"],
        "12": ["20", "21"],
        "20": ["01", "02"],
    }
    assert flaw_in_kautz(nodes) is None


@pytest.mark.parametrize(("key", "label"), [("010201", "010"), ("101202", "210")])
@simulated
async def test_the_papers_examples_of_ownership(key, label):
    nodes = await figure_1b()
    assert [(await it.kautz.router.to_key(key)).label for it in nodes] == [label] * 7
    assert [it.kautz.table.labels for it in nodes if it.kautz.router.owns(key)] == [(label,)]


@pytest.mark.parametrize("base", [2, 3, 8])
@simulated
async def test_a_route_follows_edges_to_the_owner_that_rule_3_names(base):
    rng = random.Random(base)
    nodes = (await IndexedFleet.build(120, Tuning(kautz_base=base), rng)).nodes
    assert flaw_in_kautz(nodes) is None
    held = {it.me.name: it.kautz.table.labels for it in nodes}
    everything = [label for some in held.values() for label in some]
    for n in range(100):
        key, asker = kautz_hash(str(n), base), rng.choice(nodes)
        routed = await asker.kautz.router.to_key(key)
        assert routed.label == owner_by_rule_3(everything, key)
        assert len(routed.route) <= 2 * math.log(120, base)
        here = asker.kautz.table.labels
        for name, _ in routed.route:
            assert any(is_edge(u, v) for u in here for v in held[name])
            here = held[name]


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
@given(
    base=st.integers(2, 8),
    seed=st.integers(0, 1000),
    steps=st.lists(
        st.tuples(st.sampled_from(["join", "join", "leave", "crash"]), st.integers(1, 8)),
        min_size=3,
        max_size=8,
    ),
)
def test_the_invariants_hold_after_any_joins_and_leaves(base, seed, steps):
    async def scenario():
        fleet = Fleet(random.Random(seed), Tuning(kautz_base=base))
        fleet.network.encoding = False
        await fleet.grow(1)
        for step, count in steps:
            staying = fleet.rng.choice(fleet.processes)
            others = [it for it in fleet.processes if it is not staying]
            some = fleet.rng.sample(others, min(count, len(others)))
            if step == "join":
                await fleet.grow(count, [staying.machine.name])
            elif step == "leave":
                await asyncio.gather(*map(fleet.leave, some))
            else:
                for process in some:
                    fleet.crash(process)
            await at_rest(fleet)

    simulate(scenario())


@pytest.mark.parametrize("base", [2, 4])
@simulated
async def test_labels_shorten_again_as_the_fleet_shrinks(base):
    fleet = await settled_fleet(24, kautz_base=base)
    await at_rest(fleet)
    assert max(map(len, labels(fleet))) >= 3
    while len(fleet.processes) > 1:
        await fleet.leave(fleet.rng.choice(fleet.processes))
        await at_rest(fleet, within_s=2)
        assert len(labels(fleet)) <= (base + 1) * len(fleet.processes)
    assert labels(fleet) == list("01234"[: base + 1])


@simulated
async def test_each_side_of_a_partition_becomes_a_whole_overlay_and_then_they_are_one():
    fleet = await settled_fleet(20)
    await at_rest(fleet)
    sides = fleet.processes[::3], [it for n, it in enumerate(fleet.processes) if n % 3]
    heal = isolate(fleet, sides[0])
    await fleet.until(
        lambda: next(filter(None, (flaw_in_kautz([it.node for it in s]) for s in sides)), None), 60
    )
    heal()
    await at_rest(fleet, within_s=60)


@simulated
async def test_the_checker_sees_each_invariant_broken():
    nodes = await figure_1b()
    table = nodes[6].kautz.table
    for add, flaw in ([], "no holder"), (["10"], "two holders"):
        table.change(drop=table.labels, add=add)
        assert flaw in flaw_in_kautz(nodes)
    table.change(drop=table.labels, add=["0210", "1210"])
    assert "differs by two" in flaw_in_kautz(nodes)
    table.change(drop=table.labels, add=["210"])
    table.forget(nodes[1].me)
    assert "wrong about its neighbours" in flaw_in_kautz(nodes)
