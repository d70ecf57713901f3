"""What a large write costs, counted in entries moved, calls and records read."""

import random

import pytest

from peer.ranges.scheme import RangeScheme
from protocol.axes import Axis
from tests.keywords.fleets import indexed_fleet, note_parcels, write
from tests.ranges.fleets import (
    X,
    define,
    in_shape,
    points,
    ranged_fleet,
    tree_nodes,
    until_complete,
)
from tests.simulated import simulated

Y = Axis(("y",), 0.0, 100.0)


def scattered(count):
    rng = random.Random(0)
    return {str(n): {"x": rng.uniform(0, 100), "y": rng.uniform(0, 100)} for n in range(count)}


@pytest.fixture
def read(monkeypatch):
    """Each document whose points are worked out."""
    documents, keys = [], RangeScheme.keys

    def noting(scheme, document, rules):
        documents.append(document)
        return keys(scheme, document, rules)

    monkeypatch.setattr(RangeScheme, "keys", noting)
    return documents


@simulated
async def test_leaves_split_before_a_large_write_so_that_few_points_move(monkeypatch):
    fleet = await ranged_fleet(4, X, Y, leaf_size=16)
    documents, handed_over = scattered(600), note_parcels(monkeypatch)
    assert await write(fleet.processes[0], documents)
    await in_shape(fleet)
    assert points(fleet) == 600 and len(tree_nodes(fleet)) > 64
    assert len(handed_over) < 600
    await until_complete(fleet, "x >= 0", documents)


@simulated
async def test_publishing_the_same_points_again_splits_nothing():
    fleet = await ranged_fleet(4, X, Y, leaf_size=16)
    owner = fleet.processes[0]
    assert await write(owner, scattered(200))
    await in_shape(fleet)
    nodes, registry = tree_nodes(fleet), owner.node.indexes.registry
    await owner.run(registry.spread(registry.propose(registry.current, merged=True)))
    await in_shape(fleet)
    assert tree_nodes(fleet) == nodes


@simulated
async def test_an_owner_publishes_to_many_leaves_at_once(monkeypatch):
    fleet = await ranged_fleet(4, X, Y, leaf_size=64)
    locate, under_way, at_once = RangeScheme.locate, [], []

    async def noting(scheme, key, *rest):
        under_way.append(key)
        at_once.append(len(under_way))
        try:
            return await locate(scheme, key, *rest)
        finally:
            under_way.remove(key)

    monkeypatch.setattr(RangeScheme, "locate", noting)
    assert await write(fleet.processes[0], scattered(1500))
    await in_shape(fleet)
    assert max(at_once) == RangeScheme.lanes and points(fleet) == 1500


@simulated
async def test_a_tree_that_split_for_points_that_never_came_merges_back():
    fleet = await ranged_fleet(5, X, Y, leaf_size=4)
    owner = next(it for it in fleet.processes if not it.node.ranges.forest.nodes)
    [index] = owner.node.ranges.forest.indexes()
    keys = sorted(map(index.key_for, scattered(400).values()))
    await owner.run(owner.node.ranges.scheme.locate(keys[0], "", keys))
    assert len(tree_nodes(fleet)) > 5
    await fleet.until(lambda: "it has not merged" if tree_nodes(fleet)[1:] else None, 300)


@simulated
async def test_resources_are_read_for_points_only_while_a_range_index_is_defined(read):
    fleet = await indexed_fleet(3)
    owner = fleet.processes[0]
    assert await write(owner, {"early": {"x": 1}}) and not read
    await define(fleet, "i", X)
    await until_complete(fleet, "x >= 0", ["early"])
    await define(fleet, "i")
    read.clear()
    assert await write(owner, {"early": {"x": 3}, "late": {"x": 2}}) and not read
    await define(fleet, "i", X)
    await until_complete(fleet, "x >= 2", ["early", "late"])
    assert points(fleet) == 2


@simulated
async def test_a_leaver_takes_its_points_back_without_reading_its_resources(read):
    fleet = await ranged_fleet(4, X, Y)
    owner = fleet.processes[0]
    assert await write(owner, scattered(50))
    read.clear()
    await owner.run(owner.node.indexes.withdraw())
    assert (points(fleet), read) == (0, [])
