"""The strategies, on simulated fleets."""

import asyncio
import math
from contextlib import AsyncExitStack

import pytest

from peer.resources.record import make_record
from peer.search.request import FingerProbe, HostsProbe, Overloaded, SearchRequest
from protocol import limits
from protocol.messages.search import Hits, Query
from protocol.query import Question
from tests.simulated import ask, names, put, settled_fleet, simulated

every_strategy = pytest.mark.parametrize("strategy", ["auto", "broadcast", "dynamic", "dq-dht"])


def idle(fleet):
    busy = [p for p in fleet.processes if p.node.searches.station.inboxes]
    return f"{names(busy)} still hold a query" if busy else None


@every_strategy
@pytest.mark.parametrize("count", [1, 2, 3, 25])
@simulated
async def test_an_answer_has_what_was_wanted_or_all_that_there_is(count, strategy):
    fleet = await settled_fleet(count)
    for where, matches in [("n >= 0", count), ("n == 1", min(1, count - 1)), ("n < 0", 0)]:
        for want in (None, 1, 2, 1000):
            answer = await ask(fleet.processes[0], where, want=want, strategy=strategy)
            assert answer.complete and answer.gaps == []
            assert len(set(answer.owners)) == len(answer.owners) == min(matches, want or math.inf)
    await fleet.until(lambda: idle(fleet), 1)


@pytest.mark.parametrize(
    "probe", [FingerProbe(1, 0), FingerProbe(99, 99), HostsProbe(1, 1), HostsProbe(2000, 1000)]
)
@simulated
async def test_any_probe_suits_any_ring(probe):
    fleet = await settled_fleet(20, arity=2)
    answer = await ask(fleet.processes[0], "n < 9", want=9, strategy="dq-dht", probe=probe)
    assert answer.complete and len(answer.results) == 9


@pytest.mark.parametrize("strategy", ["dynamic", "dq-dht"])
@simulated
async def test_a_peer_that_has_enough_asks_nobody(strategy):
    fleet = await settled_fleet(10)
    answer = await ask(fleet.processes[0], want=1, strategy=strategy)
    assert (answer.peers_asked, answer.messages, answer.waves) == (1, 0, [])


@every_strategy
@simulated
async def test_a_frozen_peer_does_not_hold_up_a_query_that_can_do_without_it(strategy):
    fleet = await settled_fleet(30)
    await asyncio.sleep(5)
    asker = fleet.processes[0]
    frozen = next(p for p in fleet.processes if p.node.me == asker.node.table.fingers[-1])
    fleet.network.loop.freeze(frozen.transport)
    assert (await ask(asker, want=15, strategy=strategy, timeout_s=0.4)).complete


@simulated
async def test_a_frozen_relay_does_not_hide_its_subtree():
    fleet = await settled_fleet(40, arity=2)
    await asyncio.sleep(10)
    asker = fleet.processes[0]
    relay = next(p for p in fleet.processes if p.node.me == asker.node.table.fingers[-1])
    fleet.network.loop.freeze(relay.transport)
    answer = await ask(asker, timeout_s=2)
    assert not answer.complete
    assert answer.owners == names(p for p in fleet.processes if p is not relay)


@pytest.mark.parametrize("strategy", ["dynamic", "keyword"])
@simulated
async def test_hits_ride_up_the_tree_when_an_owner_cannot_reach_the_asker(strategy):
    fleet = await settled_fleet(40, arity=2)
    await asyncio.sleep(10)
    asker = fleet.processes[0]
    owner = next(p for p in fleet.processes[13:] if p.node.me not in asker.node.table.everyone())
    await put(owner, "rare", rare=True)
    assert await owner.run(owner.node.indexes.indexed([]))
    pair = {asker.transport.host, owner.transport.host}
    fleet.network.cuts.append(lambda source, target: {source, target} == pair)
    answer = await ask(asker, "rare == true", want=1, strategy=strategy)
    assert answer.complete and answer.owners == names([owner])


@simulated
async def test_a_question_that_a_peer_cannot_read_is_a_gap_not_an_empty_answer():
    fleet = await settled_fleet(6)
    asker, older = fleet.processes[0], fleet.processes[3]

    def from_the_future(sender, receiver, message):
        if isinstance(message, Query) and receiver == older.node.me:
            errand = message.errand.model_copy(update={"question": b"\xc1"})
            return message.model_copy(update={"errand": errand})
        return message

    fleet.network.tamper = from_the_future
    answer = await ask(asker)
    assert not answer.complete
    assert ("refused", older.node.me) in [(gap.reason, gap.peer) for gap in answer.gaps]


async def heavy_fleet():
    """Twelve peers with 1 MB each, on deep trees."""
    fleet = await settled_fleet(12, arity=2)
    for process in fleet.processes:
        await process.node.catalog.put(
            [make_record(f"r{n}", {"pad": "x" * 20_000}) for n in range(50)]
        )
    return fleet


@pytest.mark.parametrize("fields", [{}, {"want": 600, "strategy": "dq-dht"}])
@simulated
async def test_a_slow_reader_slows_the_owners_and_loses_nothing(fields):
    fleet, arrived = await heavy_fleet(), []
    asker = fleet.processes[0].node

    def weigh(sender, receiver, message):
        if receiver == asker.me:
            arrived.extend(batch.weight for batch in getattr(message, "batches", ()))
        return message

    fleet.network.tamper = weigh
    question = Question.from_text("exists(pad)", None).encode()
    async with asker.search(SearchRequest(question=question, timeout_s=60, **fields)) as answer:
        await asyncio.sleep(10)
        assert sum(arrived) < 3 * limits.MIB
        found = {(result.owner, result.id) async for some in answer for result in some}
    assert answer.outcome.complete and len(found) == 600


@simulated
async def test_a_reader_that_goes_away_stops_the_owners():
    fleet, chunks = await heavy_fleet(), []
    fleet.network.tamper = lambda _, __, m: (isinstance(m, Hits) and chunks.append(m)) or m
    request = SearchRequest(question=Question.from_text(None, None).encode(), timeout_s=600)
    async with fleet.processes[0].node.search(request):
        await asyncio.sleep(1)
    await fleet.until(lambda: idle(fleet), 1)
    assert 0 < len(chunks) < 50


@pytest.mark.parametrize("limit, value", [("RESULTS", 7), ("RESULT_BYTES", 130)])
@simulated
async def test_an_answer_cut_short_by_a_limit_says_so(monkeypatch, limit, value):
    fleet = await settled_fleet(10)
    monkeypatch.setattr(limits, limit, value)
    answer = await ask(fleet.processes[0])
    assert len(answer.results) == 7
    assert (answer.complete, [gap.reason for gap in answer.gaps]) == (False, ["limit"])
    assert (await ask(fleet.processes[0], "n < 7")).complete


@simulated
async def test_too_many_queries_are_refused_until_some_end():
    node = (await settled_fleet(2)).processes[0].node
    request = SearchRequest(question=Question.from_text(None, None).encode())
    async with AsyncExitStack() as stack:
        for _ in range(limits.QUERIES_IN_FLIGHT):
            await stack.enter_async_context(node.search(request))
        with pytest.raises(Overloaded):
            await ask(node)
    assert (await ask(node)).complete
