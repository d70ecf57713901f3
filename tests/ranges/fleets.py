"""Helpers for simulated fleets that have a range index."""

import asyncio

from peer.sim.invariants import flaw_in_kautz, flaw_in_trees
from protocol.axes import Axis
from protocol.ranges import range_spec
from tests.keywords.fleets import indexed_fleet, unconfirmed
from tests.simulated import ask

X = Axis(("x",), 0.0, 100.0)


async def in_shape(fleet, within_s=20):
    def flaw():
        nodes = [process.node for process in fleet.processes]
        return unconfirmed(fleet) or flaw_in_kautz(nodes) or flaw_in_trees(nodes)

    await fleet.until(flaw, within_s)


async def define(fleet, name, *axes):
    author = fleet.processes[0]
    await author.run(author.node.indexes.define(name, range_spec(axes) if axes else ""))
    await in_shape(fleet)


async def ranged_fleet(count, *axes, **tuning):
    fleet = await indexed_fleet(count, **tuning)
    await define(fleet, "i", *(axes or [X]))
    return fleet


def tree_nodes(fleet):
    return [node for it in fleet.processes for node in it.node.ranges.forest.nodes.values()]


def points(fleet):
    return sum(it.node.ranges.forest.shelf.size for it in fleet.processes)


def ids(answer):
    return sorted(result.id for result in answer.results)


async def until_complete(fleet, where, expected, within_s=20):
    async with asyncio.timeout(within_s):
        while True:
            answer = await ask(fleet.rng.choice(fleet.processes), where, strategy="range")
            if answer.complete:
                assert ids(answer) == sorted(expected)
                return answer
            await asyncio.sleep(0.1)
