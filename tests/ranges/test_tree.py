"""The BK tree on whole simulated peers."""

import asyncio

import pytest

from peer.net.endpoint import CallFailed
from peer.ranges.reach import Reach
from peer.search.request import Unsuitable
from peer.sim.ranges import RangeBench
from protocol import limits
from protocol.axes import Axis
from protocol.messages.link import BUSY
from protocol.ranges import RANGE_KEYS
from tests.keywords.fleets import evaluations, indexed_fleet, write
from tests.ranges.fleets import (
    X,
    define,
    ids,
    in_shape,
    points,
    ranged_fleet,
    tree_nodes,
    until_complete,
)
from tests.simulated import ask, simulated


async def spread(fleet, count=100):
    """The resource `N` has `x == N`, on the peers in turn. Returns each one's owner."""
    peers = fleet.processes
    for n, peer in enumerate(peers):
        assert await write(peer, {str(x): {"x": x} for x in range(n, count, len(peers))})
    await in_shape(fleet)
    return {str(x): peers[x % len(peers)] for x in range(count)}


def terms(fleet):
    return fleet.processes[0].node.indexes.registry.terms.within(*RANGE_KEYS)


@pytest.mark.parametrize("locate", ["d-search", "sequential", "parallel"])
@simulated
async def test_a_narrow_query_prunes_the_tree_and_asks_only_its_owners(locate):
    fleet = await ranged_fleet(12, leaf_size=4, locate=locate)
    await spread(fleet)
    asker = fleet.processes[0]
    await ask(asker, "x >= 0", strategy="range")  # It learns how tall the tree is.
    before = evaluations(fleet)
    answer = await ask(asker, "51 < x <= 54", strategy="range", explain=True)
    assert (ids(answer), answer.complete) == (["52", "53", "54"], True)
    assert evaluations(fleet) - before == 3
    [descent] = answer.descents
    assert descent.nodes[0].prefix == "20" and descent.pruned == ["203"]
    assert descent.nodes_visited == len(descent.nodes) == 4
    probed = sorted(probe.prefix for probe in descent.probes)
    assert (
        probed
        == {"d-search": ["2", "20"], "sequential": ["20"], "parallel": ["", "2", "20"]}[locate]
    )


@simulated
async def test_a_small_want_stops_early():
    fleet = await ranged_fleet(12, leaf_size=4)
    await spread(fleet)
    answer = await ask(fleet.processes[0], "x >= 0", strategy="range", want=2)
    assert answer.complete and len(answer.results) == 2
    assert answer.descents[0].nodes_visited < len(tree_nodes(fleet)) / 8


@simulated
async def test_odd_values_never_cost_a_match():
    fleet = await ranged_fleet(4, X, Axis(("y",), 1.0, 64.0, "log"), leaf_size=2)
    documents = {
        "below": {"x": -5, "y": 0},
        "above": {"x": 2**63, "y": 1e300},
        "no y": {"x": 50},
        "no x": {"y": 8},
        "text": {"x": "50", "y": 8},
        "true": {"x": True},
        "around": {"x": [1, 99], "y": 8},
        "nested": {"x": [[50], []], "y": [8, 8]},
        "empty": {"x": []},
    }
    for n, (id, document) in enumerate(documents.items()):
        assert await write(fleet.processes[n % 4], {id: document})
    for where, expected in {
        "x < 0": ["below"],
        "x > 1000 and y > 1000": ["above"],
        "40 < x < 60": ["around", "nested", "no y"],
        "x > 60 and x < 40": ["around"],
        "y == 8": ["around", "nested", "no x", "text"],
        "y <= 0": ["below"],
        "x in [1, 50] and y >= 8": ["around", "nested"],
        "x < 0 or y > 100": ["above", "below"],
    }.items():
        await until_complete(fleet, where, expected)


@simulated
async def test_equal_points_do_not_split_and_too_many_owners_are_left_to_the_ring(monkeypatch):
    monkeypatch.setattr(limits, "OWNERS_OF_A_KEY", 8)
    fleet = await ranged_fleet(10, leaf_size=2)
    for peer in fleet.processes:
        assert await write(peer, {str(n): {"x": 7} for n in range(20)})
    assert len(tree_nodes(fleet)) == 1
    asker = fleet.processes[0]
    insisted = await ask(asker, "x == 7", strategy="range")
    assert not insisted.complete and "very many owners" in insisted.gaps[0].message
    assert (await ask(asker, "x == 7", strategy="range", want=5)).complete
    assert (await ask(asker, "x > 7", strategy="range")).complete
    answer = await ask(fleet.processes[1], "x == 7")
    assert (len(answer.results), answer.complete, answer.strategy) == (200, True, "dynamic")


@simulated
async def test_writes_during_splits_are_found_and_nothing_is_recalled():
    fleet = await ranged_fleet(10, leaf_size=3)
    before = terms(fleet)

    async def keep_writing(n, peer):
        for x in range(n, 100, 10):
            assert await write(peer, {str(x): {"x": x}})
            answer = await ask(fleet.rng.choice(fleet.processes), f"x == {x}", strategy="range")
            assert (ids(answer), answer.complete) == ([str(x)], True)

    await asyncio.gather(*map(keep_writing, range(10), fleet.processes))
    await in_shape(fleet)
    assert points(fleet) == 100 and len(tree_nodes(fleet)) > 40 and terms(fleet) == before


@simulated
async def test_points_follow_updates_deletes_and_expiry_and_the_tree_merges_back():
    fleet = await ranged_fleet(6, leaf_size=4)
    owners, before = await spread(fleet, 60), terms(fleet)
    assert await write(owners["3"], {"3": {"x": 90}})
    await until_complete(fleet, "x == 3 or x == 90", ["3"])
    assert await write(owners["3"], {"3": {"x": 90}}, ttl_s=5)
    for id, owner in owners.items():
        if id not in ("3", "59"):
            await owner.run(owner.node.catalog.delete(id))
    await fleet.until(lambda: f"{points(fleet)} points" if points(fleet) != 1 else None, 20)
    await fleet.until(lambda: "it has not merged" if tree_nodes(fleet)[1:] else None, 20)
    await until_complete(fleet, "x >= 0", ["59"])
    assert terms(fleet) == before


@simulated
async def test_a_resource_is_found_while_its_point_moves():
    fleet = await ranged_fleet(8, leaf_size=2)
    await spread(fleet, 16)
    [owner] = await fleet.grow(1, [fleet.processes[0].machine.name])
    await in_shape(fleet)
    assert await write(owner, {"moving": {"x": 1}})
    for x in (99, 2, [3, 98]):
        writing = asyncio.create_task(write(owner, {"moving": {"x": x}}))
        asking = []
        for _ in range(25):
            asking.append(asyncio.create_task(ask(fleet.processes[0], "x >= 0", strategy="range")))
            await asyncio.sleep(0.002)
        assert await writing
        assert all("moving" in ids(it) for it in await asyncio.gather(*asking) if it.complete)


@simulated
async def test_a_lost_root_is_planted_over_its_children():
    fleet = await ranged_fleet(24, leaf_size=16)
    owners = await spread(fleet)
    [root] = [node for node in tree_nodes(fleet) if not node.prefix]
    [holder] = [it for it in fleet.processes if it.node.ranges.forest.has(root)]
    before = terms(fleet)
    holder.node.ranges.forest.remove(root)
    holder.node.ranges._parenting.alarm.ring()
    await in_shape(fleet)
    await until_complete(fleet, "x >= 0", owners)
    assert terms(fleet) == before


@simulated
async def test_few_points_with_many_owners_split_too():
    fleet = await ranged_fleet(20, leaf_size=2)
    for peer in fleet.processes:
        assert await write(peer, {"a": {"x": 10}, "b": {"x": 90}})
    await in_shape(fleet)
    assert len(tree_nodes(fleet)) == 5


@simulated
async def test_a_point_more_or_less_neither_splits_nor_merges():
    fleet = await ranged_fleet(4, leaf_size=8)
    owner = fleet.processes[0]
    assert await write(owner, {str(x): {"x": x} for x in range(5, 95, 10)})
    await in_shape(fleet)
    nodes = tree_nodes(fleet)
    for id in ("5", "35", "65", "85"):
        await owner.run(owner.node.catalog.delete(id))
    await asyncio.sleep(60)
    assert tree_nodes(fleet) == nodes and len(nodes) == 5


@simulated
async def test_nodes_move_with_their_labels_and_nothing_is_recalled():
    fleet = await ranged_fleet(8, leaf_size=4)
    owners, before = await spread(fleet), terms(fleet)
    for _ in range(4):
        await fleet.grow(1, [fleet.processes[0].machine.name])
        await in_shape(fleet)
        await fleet.leave(fleet.rng.choice(fleet.processes))
        await in_shape(fleet)
    kept = [id for id, owner in owners.items() if owner.running]
    await until_complete(fleet, "x >= 0", kept)
    assert points(fleet) == len(kept) and terms(fleet) == before


@pytest.mark.parametrize("power_cut", [False, True])
@simulated
async def test_the_tree_grows_back_after_a_crash_and_the_dead_owners_points_go(power_cut):
    fleet = await ranged_fleet(12, leaf_size=4)
    owners = await spread(fleet)
    busiest = sorted(fleet.processes, key=lambda it: -len(it.node.ranges.forest.nodes))
    for process in busiest[:3]:
        fleet.crash(process, power_cut=power_cut)
    kept = [id for id, owner in owners.items() if owner.running]
    await until_complete(fleet, "x >= 0", kept)
    await in_shape(fleet, 60)
    await fleet.until(lambda: "points linger" if points(fleet) != len(kept) else None, 60)


@simulated
async def test_auto_falls_back_while_the_index_is_cold():
    fleet = await ranged_fleet(24)
    await spread(fleet)
    [holder] = [it for it in fleet.processes if it.node.ranges.forest.nodes]
    asker, owner = [it for it in fleet.processes if it is not holder][:2]
    assert await write(owner, {"mine": {"x": 500}})
    assert (await ask(asker, "x > 400")).strategy == "range"
    fleet.crash(holder)
    answer = await ask(asker, "x > 400")
    assert (ids(answer), answer.complete, answer.strategy) == (["mine"], True, "dynamic")
    assert "range index 'i'" in answer.plan


@simulated
async def test_a_redefined_or_deleted_index_leaves_nothing_behind():
    fleet = await ranged_fleet(5, leaf_size=8)
    await spread(fleet, 40)
    await define(fleet, "i", Axis(("x",), 1.0, 50.0, "log"))
    await until_complete(fleet, "x > 37", ["38", "39"])
    assert points(fleet) == 40
    await define(fleet, "i")
    assert (points(fleet), tree_nodes(fleet)) == (0, [])
    assert await write(fleet.processes[0], {"late": {"x": 1}})


@pytest.mark.parametrize("where", ["y > 3", "x != 3", "x > abc", "x > 3 or y > 3", None])
@simulated
async def test_the_strategy_refuses_what_no_index_serves(where):
    fleet = await indexed_fleet(1)
    await define(fleet, "i", X)
    with pytest.raises(Unsuitable, match="needs a range index"):
        await ask(fleet.processes[0], where, strategy="range")


@simulated
async def test_a_reply_too_large_for_a_frame_is_fetched_in_parts(monkeypatch):
    monkeypatch.setattr("peer.ranges.descent._REPLY_BYTES", 300)
    fleet = await ranged_fleet(16, leaf_size=4)
    owners = await spread(fleet, 48)
    answer = await until_complete(fleet, "x >= 0", owners)
    assert answer.descents[0].nodes_visited > len(tree_nodes(fleet))


@simulated
async def test_the_papers_bounds_hold():
    bench = await RangeBench.build(250, 4, seed=0)
    routes = await bench.measure_routes()
    assert routes.route_hops_max < routes.route_hops_bound
    await bench.stock(2)
    narrow, wide = [await bench.measure(ratio, "parallel", 20) for ratio in (0.05, 0.4)]
    by_d_search = await bench.measure(0.05, "d-search", 20)
    assert narrow.wrong == wide.wrong == by_d_search.wrong == 0
    assert max(narrow.hops_max, wide.hops_max, by_d_search.hops) < narrow.hops_bound
    assert wide.hops < narrow.hops + 3 and wide.messages > 4 * narrow.messages


@simulated
async def test_lanes_that_fail_on_one_leaf_pass_over_only_that_leaf():
    fleet = await ranged_fleet(4, leaf_size=4)
    await spread(fleet)
    await in_shape(fleet)
    owner = fleet.processes[0]
    ranges = owner.node.ranges
    key = ranges.forest.indexes()[0].key_for({"x": 0})
    leaf = await owner.run(ranges.scheme.locate(key, "", []))
    assert leaf.high < ranges.forest.indexes()[0].key_for({"x": 10})
    assert [ranges.scheme.pass_over(key) for _ in range(3)] == [leaf.high] * 3
    assert await owner.run(ranges.scheme.locate(key, "", [])) == leaf


@pytest.mark.parametrize("seed", range(6))
@simulated
async def test_a_merge_that_a_childs_split_overtakes_loses_no_leaf(seed):
    """The merged leaf displaces any grandchild on its peer, whose own parent must hear of it."""
    fleet = await ranged_fleet(3, seed=seed, leaf_size=4)
    await spread(fleet)
    await asyncio.sleep(10)
    process, grandparent = next(
        (process, node)
        for process in fleet.processes
        for node in process.node.ranges.forest.nodes.values()
        for *_, leaf in process.node.ranges.forest.leaves.within(*node.keys)
        if node.prefix and len(leaf.prefix) == len(node.prefix) + 2
    )
    await process.run(process.node.ranges._parenting._merge(grandparent))
    await in_shape(fleet, within_s=10)
    assert points(fleet) == 100


@simulated
async def test_a_leaf_that_gives_up_tells_its_parent_though_the_first_tries_fail(monkeypatch):
    fleet = await ranged_fleet(3, leaf_size=4)
    await spread(fleet)
    await asyncio.sleep(10)
    alert, failures = Reach.alert_parent, [CallFailed(BUSY), CallFailed(BUSY)]

    async def flaky(*arguments):
        if failures:
            raise failures.pop()
        await alert(*arguments)

    monkeypatch.setattr(Reach, "alert_parent", flaky)
    forest = fleet.processes[0].node.ranges.forest
    *_, leaf = forest.leaves.pieces[0]
    forest.shelf.clear(*leaf.keys)
    leaf.alarm.ring()
    await in_shape(fleet, within_s=10)
    assert not failures and points(fleet) == 100
