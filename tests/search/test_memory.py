"""A query's memory is free as soon as it has ended, however it ends."""

import asyncio
import gc

import pytest

from peer.search.asker import Asker
from tests.simulated import ask, isolate, settled_fleet, simulated


@pytest.fixture
def no_collector():
    gc.disable()
    yield
    gc.enable()


def askers_of(node):
    return [each for each in gc.get_objects() if type(each) is Asker and each.ring is node.ring]


@pytest.mark.parametrize(
    ("fields", "cut", "complete"),
    [
        ({}, False, True),
        ({"want": 3, "strategy": "dynamic"}, False, True),
        ({"want": 3, "strategy": "keyword"}, False, True),
        ({"timeout_s": 0.1}, True, False),
    ],
)
@simulated
async def test_no_cycle_keeps_a_query(no_collector, fields, cut, complete):
    fleet = await settled_fleet(8)
    await asyncio.sleep(10)
    asker, *others = fleet.processes
    if cut:
        isolate(fleet, others[:1])
    assert (await ask(asker, "id == me", **fields)).complete is complete
    await asyncio.sleep(20)
    assert askers_of(asker.node) == []
