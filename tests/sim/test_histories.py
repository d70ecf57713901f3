"""Histories of faults, and proof that their checker can fail."""

import json

import pytest

from peer.index.shelf import Shelf
from peer.ring.chord import Ring
from peer.ring.detector import Detector, Health
from peer.sim.faults import run_history
from protocol.keywords import KEYWORD_KEYS
from protocol.messages.digest import Digest
from protocol.messages.search import Ack
from protocol.ranges import RANGE_KEYS
from tests.processes import ringseek

ONCE_FAILED = [17, 30, 183, 383, 415]


@pytest.mark.parametrize(
    ("seed", "peers"),
    [*((seed, 16) for seed in range(1, 5)), *((seed, 40) for seed in ONCE_FAILED)],
)
def test_a_history_keeps_the_promises(seed, peers):
    report = run_history(seed, peers)
    assert report.failure is None
    assert report.complete > 0


@pytest.mark.parametrize("peers", [1, 2, 3, 5])
def test_tiny_fleets_keep_the_promises(peers):
    assert [run_history(seed, peers).failure for seed in range(5)] == [None] * 5


def is_caught(words, prepare=None, peers=14):
    """A history ends at its first failure, and a planted fault can cause several kinds."""
    return any(words in (run_history(seed, peers, prepare).failure or "") for seed in range(20))


def test_a_lost_subtree_is_caught():
    def lose_hits(sender, receiver, message):
        lost = isinstance(message, Ack) and len(message.batches) > 1
        return message.model_copy(update={"batches": ()}) if lost else message

    def plant(history):
        history.network.tamper = lose_hits

    assert is_caught("is complete without", plant)


@pytest.mark.parametrize(("kind", "keys"), [("keyword", KEYWORD_KEYS), ("range", RANGE_KEYS)])
def test_a_holder_that_loses_entries_is_caught(monkeypatch, kind, keys):
    unpack = Shelf.unpack

    def forgetful(self, parcel):
        kept = parcel.entries[1::2] if keys[0] <= parcel.low < keys[1] else parcel.entries
        unpack(self, parcel.model_copy(update={"entries": kept}))

    monkeypatch.setattr(Shelf, "unpack", forgetful)
    assert is_caught(f"({kind}), and its answer is complete without")


def test_a_total_that_counts_twice_is_caught():
    def double(sender, receiver, message):
        if not (isinstance(message, Ack) and message.digest):
            return message
        return message.model_copy(update={"digest": Digest(groups=message.digest.groups * 2)})

    def plant(history):
        history.network.tamper = double

    assert is_caught("times", plant)


def test_a_ranking_that_keeps_the_worst_is_caught(monkeypatch):
    monkeypatch.setattr("peer.search.scan._best", lambda ranked, want: sorted(ranked)[-1:])
    assert is_caught("path=('size',)")


def test_evicting_a_healthy_peer_is_caught(monkeypatch):
    async def hasty(self, peer):
        del self._trials[peer]
        return Health.SILENT

    monkeypatch.setattr(Detector, "_try", hasty)
    assert is_caught("which is healthy")


def test_rings_that_never_merge_are_caught(monkeypatch):
    monkeypatch.setattr(Ring, "on_introduce", lambda *_: None)
    monkeypatch.setattr("peer.ring.merger.Merger._keep", lambda *_: None)
    monkeypatch.setattr("peer.sim.healing._HEAL_S", 20)
    assert is_caught("did not heal", peers=8)


async def test_a_seed_replays_exactly_in_another_process():
    command = [
        "sim",
        "faults",
        "--peers",
        "12",
        "--seed",
        "3",
        "--runs",
        "1",
        "--json",
        "--verbose",
    ]
    first, second = [await ringseek(*command, PYTHONHASHSEED=salt) for salt in "12"]
    assert first == second and first.status == 0
    assert "evicted a peer" in first.err
    assert json.loads(first.out)["failed_seeds"] == []
