"""Rankings and totals on their way up the tree, and when the tree breaks under them."""

import asyncio

import pytest

from protocol import limits
from protocol.digests.totals import Tally, Totals
from protocol.messages.search import Ack, Hits
from protocol.query import Order, Question, sort_key
from tests.simulated import ask, put, settled_fleet, simulated

BY_N = {"order_by": Order(path=("n",), descending=True)}


async def total(asker, **fields):
    question = {"group_by": ("n",), "of": (("n",),)}
    return await ask(asker, question=question, subject="summary", strategy="broadcast", **fields)


@simulated
async def test_no_peer_passes_on_more_than_is_wanted():
    fleet = await settled_fleet(24, arity=2)
    for n, process in enumerate(fleet.processes):
        for each in range(5):
            await put(process, f"r{each}", n=100 + 24 * each + n)
    passed = {}

    def count(sender, receiver, message):
        if isinstance(message, Ack | Hits):
            passed[sender] = passed.get(sender, 0) + sum(len(it.hits) for it in message.batches)
        return message

    await asyncio.sleep(5)
    fleet.network.tamper = count
    answer = await ask(fleet.processes[0], None, None, BY_N, want=3)
    assert answer.complete and [it["n"] for it in answer.documents] == [219, 218, 217]
    assert list(passed.values()) == [3] * 23


@simulated
async def test_a_large_ranking_comes_in_order_through_slices_and_chunks():
    fleet = await settled_fleet(4, arity=2)
    for n, process in enumerate(fleet.processes):
        for each in range(300):
            await put(process, f"r{each}", n=10 + 4 * each + n, padding="x" * 2000)
    for want in (None, 500):
        answer = await ask(fleet.processes[0], "n >= 10", None, BY_N, want=want)
        assert [it["n"] for it in answer.documents] == list(range(1209, 9, -1))[:want]


@simulated
async def test_a_ranking_with_enough_results_is_still_incomplete_without_every_peer():
    fleet = await settled_fleet(8)
    fleet.network.loop.freeze(fleet.processes[4].transport)
    answer = await ask(fleet.processes[0], None, None, BY_N, want=2, timeout_s=0.5)
    assert len(answer.results) == 2 and not answer.complete


@simulated
async def test_one_slow_peer_does_not_hide_the_totals_of_those_above_it():
    fleet = await settled_fleet(16, arity=2)
    await asyncio.sleep(5)
    asker, slow = fleet.processes[0], fleet.processes[-1]
    fleet.network.loop.freeze(slow.transport)
    answer = await total(asker, timeout_s=0.4)
    assert not answer.complete and len(answer.digest.groups) == 15


@pytest.mark.parametrize("after_s", [0.002, 0.006, 0.01, 0.014])
@pytest.mark.parametrize("fault", ["crash", "break"])
@simulated
async def test_a_repaired_broadcast_counts_nothing_twice(fault, after_s):
    fleet = await settled_fleet(20, arity=2)
    asker = fleet.processes[0]
    [relay] = [it for it in fleet.processes if it.node.me == asker.node.table.fingers[-1]]
    asking = asyncio.create_task(total(asker))
    await asyncio.sleep(after_s)
    fleet.crash(relay) if fault == "crash" else relay.transport.break_connections(1)
    answer = await asking
    counts = {group.key: group.resources for group in answer.digest.groups}
    assert answer.complete and set(counts.values()) == {1}
    assert {int(it.machine.name[1:]) for it in fleet.processes} <= set(counts)


def merged(*shares, group_by=None):
    question = Question(group_by=group_by, of=(("x",),))
    whole = Totals(question)
    for documents in shares:
        part = Totals(question)
        for document in documents:
            part.add(document)
        whole.merge(part.digest())
    return whole.digest()


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        ([2**64 - 1, 2**64 - 1, -(2**63), 1], 3 * 2**63 - 1),
        ([0.1] * 10, 1.0),
        ([1e100, 1.0, -1e100], 1.0),
        ([1e308, 1e308], None),
    ],
)
def test_sums_do_not_depend_on_who_had_which_number(numbers, expected):
    for cut in range(len(numbers) + 1):
        digest = merged([{"x": x} for x in numbers[:cut]], [{"x": x} for x in numbers[cut:]])
        assert Tally.of(digest.groups[0].figures[0]).sum == expected


def test_groups_are_by_value_and_type():
    keys = [1.0, 1, True, "1", ["a", "b", "a"], None, {"a": 1}, []]
    groups = merged([{"k": key} for key in keys] + [{}], group_by=("k",)).groups
    assert [(repr(group.key), group.resources) for group in groups] == [
        ("1", 2),
        ("'1'", 1),
        ("'a'", 1),
        ("'b'", 1),
        ("True", 1),
        ("None", 4),
    ]


def test_many_keys_and_many_numbers_in_one_resource_are_not_multiplied(monkeypatch):
    added = []
    monkeypatch.setattr(Tally, "add", lambda self, number: added.append(number))
    merged([{"x": list(range(500))}], group_by=("x",))
    assert len(added) == 500


def test_of_too_many_groups_the_first_are_exact():
    documents = [{"k": n} for n in range(3 * limits.SUMMARY_GROUPS)]
    digest = merged(documents[::-1] * 2, documents, group_by=("k",))
    assert digest.groups_left_out
    assert [group[:2] for group in digest.groups] == [(n, 3) for n in range(limits.SUMMARY_GROUPS)]


def test_strings_descend_by_code_point():
    words = ["", "a", "a\0", "ab", "b", "é", "\U0001f600"]
    assert sorted(words, key=lambda word: sort_key(word, descending=True)) == words[::-1]
