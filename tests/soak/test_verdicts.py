"""Proof that the soak can fail."""

from collections import Counter

import pytest

from peer.sim.inquiry import Inquiry
from scripts.bench.soak import Usage, report_answers, report_growth
from tests.soak.ledger import Asked, Ledger, Slot, Write

LARGE = Inquiry("size >= 10", lambda document: document["size"] >= 10)
SMALLEST = Inquiry(LARGE.where, LARGE.matches, want=1, rank=lambda document: document["size"])


@pytest.fixture
def ledger():
    """At 10 s only `a` and `b` must be found, and `b` not by an index."""
    ledger = Ledger()

    def write(id, size, at, *, ttl_s=60, indexed=True, acknowledged=True):
        document = None if size is None else {"id": id, "size": size}
        ledger.begin(Slot("p", id), Write(document, at, ttl_s))
        if acknowledged:
            ledger.acknowledge(Slot("p", id), at + 0.1, indexed=indexed)

    write("a", 15, at=0)
    write("a", 20, at=1)
    write("b", 30, at=1, indexed=False)
    write("small", 5, at=1)
    write("expired", 40, at=1, ttl_s=2)
    write("expiring", 40, at=1, ttl_s=9.5)
    write("deleted", 40, at=1)
    write("deleted", None, at=2)
    write("unsure", 40, at=1, acknowledged=False)
    return ledger


@pytest.mark.parametrize(
    ("inquiry", "strategy", "found", "flaw"),
    [
        (LARGE, "broadcast", "a=20 b=30", None),
        (LARGE, "broadcast", "a=20 b=30 expiring=40 unsure=40", None),
        (LARGE, "range", "a=20", None),
        (LARGE, "range", "b=30", "complete without p/a"),
        (LARGE, "broadcast", "a=20", "complete without p/b"),
        (LARGE, "broadcast", "a=20 b=30 a=20", "duplicate"),
        *(
            (LARGE, "broadcast", found, "did not have or match")
            for found in ("a=15", "small=5", "expired=40", "deleted=40", "unknown=40")
        ),
        (SMALLEST, "broadcast", "a=20", None),
        (SMALLEST, "broadcast", "b=30", "complete without p/a"),
        (SMALLEST, "broadcast", "a=20 b=30", "more than was wanted"),
    ],
)
def test_answers_are_judged(ledger, inquiry, strategy, found, flaw):
    pairs = [each.split("=") for each in found.split()]
    results = [{"id": id, "peer": "p", "resource": {"id": id, "size": int(n)}} for id, n in pairs]
    answer = {"results": results, "complete": True, "strategy": strategy}
    verdict = ledger.flaw_in_answer(Asked(inquiry, 10, 11, {"p"}), answer)
    assert verdict is None if flaw is None else flaw in verdict


@pytest.mark.parametrize(
    ("totals", "flaw"),
    [
        ({"p/a": (1, 20), "p/b": (1, 30)}, None),
        ({"p/a": (1, 20)}, "is complete without p/b"),
        ({"p/a": (2, 40)}, "counts p/a 2 times"),
        ({"p/a": (1, 15)}, "has the sum 15 for p/a"),
    ],
)
def test_summaries_are_judged(ledger, totals, flaw):
    groups = [
        {"key": k, "count": n, "of": {"size": {"sum": sum}}} for k, (n, sum) in totals.items()
    ]
    summary = {"groups": groups, "complete": True}
    assert ledger.flaw_in_summary(Asked(LARGE, 10, 11, {"p"}), summary) == flaw


def test_a_leak_in_one_peer_fails_and_warming_up_does_not():
    warming = [Usage(60 + min(n, 10), 30, 40) for n in range(30)]
    leaking = [Usage(60, 30, 40 + 2 * n) for n in range(30)]
    assert report_growth({"warm": warming, "leaky": leaking}) == ["leaky: tasks grew by 20.0"]


def test_a_kind_of_answer_that_is_seldom_complete_fails():
    failures = report_answers(Counter({("auto", True): 9, ("range", True): 1, ("range", False): 9}))
    assert "only 1 of 10 answers by range were complete" in failures
    assert not any("auto" in failure for failure in failures)
