"""What `auto` chooses, what it says of that, and what it does when the choice fails."""

import random

from peer.resources.record import make_record
from peer.sim.indexed import IndexedFleet
from peer.sim.mix import measure_mix
from peer.tuning import Tuning
from protocol.axes import Axis
from protocol.messages.ranges import Descend
from protocol.messages.search import Query
from protocol.query import Order
from protocol.ranges import range_spec
from tests.keywords.fleets import write
from tests.ranges.fleets import ids, ranged_fleet
from tests.simulated import ask, simulated


async def stocked(peers=120):
    fleet = await IndexedFleet.build(peers, Tuning(leaf_size=8), random.Random(0))
    await fleet.define("i", range_spec([Axis(("x",), 0.0, peers)]))
    documents = [
        {"x": n, "name": f"n{n}", "even": n % 2 == 0, "deep": {"y": n}} for n in range(peers)
    ]
    await fleet.write(
        [(node, make_record("r", it)) for node, it in zip(fleet.nodes, documents, strict=True)]
    )
    return fleet


@simulated
async def test_auto_takes_the_cheapest_route_and_says_why():
    fleet = await stocked()
    for n, (where, want, strategy, words, most) in enumerate(
        [
            ("name == n7 and x >= 0", None, "keyword", "look up name == n7", 1),
            ("10 <= x < 13 and even == true", None, "range", "in the range index 'i'", 3),
            ("name == n7 or x > 117", None, "range", "keyword index, read x > 117", 3),
            ("x >= 0", None, "dynamic", "more messages than asking every peer", 200),
            ("x >= 20", 3, "dynamic", "a few peers at random", 12),
            ("name matches n7 or x > 197", None, "dynamic", "no index serves", 200),
        ]
    ):
        answer = await ask(fleet.nodes[100 + n], where, want=want)
        assert (answer.complete, answer.strategy) == (True, strategy), answer.plan
        assert words in answer.plan.replace('"', "") and answer.peers_asked <= most, answer.plan


@simulated
async def test_a_probe_that_finds_too_little_gives_way_to_the_index_and_is_remembered():
    fleet = await stocked()
    await fleet.define("i", range_spec([Axis(("x",), 0.0, 20_000.0)]))
    first, second = [await ask(fleet.nodes[50], "x >= 119", want=2) for _ in range(2)]
    assert first.complete and len(first.results) == 1 and first.strategy == "range"
    assert "did not have enough" in first.plan and first.peers_asked < 60
    assert (second.strategy, second.peers_asked) == ("range", 1)


@simulated
async def test_many_owners_are_asked_through_a_few():
    fleet = await stocked()
    asker = fleet.nodes[1]
    before = asker.counters.messages_sent
    fleet.network.sent.clear()
    answer = await ask(asker, "even == true")
    assert (answer.strategy, answer.complete, len(answer.results)) == ("keyword", True, 60)
    assert fleet.network.sent[Query] == 60 and asker.counters.messages_sent - before < 15


@simulated
async def test_explain_names_the_index_that_would_have_helped():
    asker = (await stocked(10)).nodes[0]
    for where, question, advice in [
        ("deep.y == 3", {}, ["a keyword index on deep.y"]),
        ("deep.y > 3 and z < 2 and x > 1", {}, ["a range index on deep.y, z "]),
        (None, {"order_by": Order(path=("z",))}, ["a range index on z "]),
        ("deep.y == 3 or name matches a", {}, []),
        ("name == a and x > 1", {}, []),
        ("deep.y == 3 or name > a", {}, []),
    ]:
        answer = await ask(asker, where, None, question, want=1, explain=True)
        assert len(answer.advice) == len(advice) and all(map(str.startswith, answer.advice, advice))


@simulated
async def test_auto_gives_up_on_a_slow_index_within_the_request():
    fleet = await ranged_fleet(24)
    [holder] = [it for it in fleet.processes if it.node.ranges.forest.nodes]
    asker, owner = [it for it in fleet.processes if it is not holder][:2]
    assert await write(owner, {"mine": {"x": 99.5}})
    holder.node.endpoint._handlers[Descend.KIND] = lambda *_: None
    answer = await ask(asker, "x > 99")
    assert (ids(answer), answer.complete) == (["mine"], True)
    assert answer.plan.startswith("the range index was slow")


@simulated
async def test_the_mix_costs_little_more_than_the_best_strategy_for_each_query():
    figures = await measure_mix(peers=150, runs=1, seed=0, step=lambda: None)
    assert figures.wrong == 0 and figures.ratio <= 1.3
    assert figures.rows[-1].query == "top 10" and figures.rows[-1].peers_involved < 50
