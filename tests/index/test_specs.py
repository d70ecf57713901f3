"""Definitions come from other peers, which may be newer than we are, or wrong."""

import json

import pytest

from protocol.axes import Axis
from protocol.charter import NEVER, Definition
from protocol.keywords import path_of, spec_of
from protocol.ranges import axes_of, range_spec
from tests.keywords.fleets import indexed_fleet, lookup, unconfirmed, write
from tests.simulated import names, simulated


def a_range(**changes):
    attribute = {"path": ["x"], "min": 1, "max": 9, "scale": "log"} | changes
    return json.dumps({"kind": "range", "attributes": [attribute]})


STRANGE = [
    "[]",
    "{",
    '{"kind": "vector"}',
    '{"kind": "keyword"}',
    '{"kind": "keyword", "path": []}',
    '{"kind": "keyword", "path": [18446744073709551616]}',
    '{"kind": "range", "attributes": [3]}',
    a_range(scale="cubic"),
    a_range(min=0),
    a_range(min=9),
    a_range(max=float("inf")),
]


def test_sound_definitions_read_back():
    path, axes = ("a", 0, None), (Axis(("x",), 1, 9, "log"),)
    assert path_of(Definition("i", NEVER, spec_of(path))) == path
    assert axes_of(Definition("i", NEVER, range_spec(axes))) == axes
    assert axes_of(Definition("i", NEVER, a_range())) == axes


@pytest.mark.parametrize("spec", STRANGE)
def test_a_strange_definition_defines_nothing(spec):
    definition = Definition("i", NEVER, spec)
    assert (path_of(definition), axes_of(definition)) == (None, ())


@simulated
async def test_strange_definitions_spread_and_do_no_harm():
    fleet = await indexed_fleet(4)
    author, owner, asker, _ = fleet.processes
    for number, spec in enumerate(STRANGE):
        await author.run(author.node.indexes.define(f"i{number}", spec))
    await fleet.until(lambda: unconfirmed(fleet), 5)
    assert len(asker.node.indexes.registry.current.definitions) == len(STRANGE)
    assert await write(owner, {"r": {"x": 3, "site": "lyon"}})
    answer = await lookup(asker, "site == lyon")
    assert (answer.complete, answer.owners) == (True, names([owner]))
