"""Histories of faults, and proof that their checker can fail."""

import json

import pytest

from peer.index.shelf import Shelf
from peer.ring.chord import Ring
from peer.ring.detector import Detector, Health
from peer.sim.faults import run_history
from protocol.messages.search import Ack
from tests.processes import ringseek

QUICK = range(12)
ONCE_FAILED = [17, 30, 183, 383, 415]


@pytest.mark.parametrize("seed", [*QUICK, *ONCE_FAILED])
def test_a_history_keeps_the_promises(seed):
    report = run_history(seed, peers=40)
    assert report.failure is None
    assert report.complete > 0


@pytest.mark.parametrize("peers", [1, 2, 3, 5])
def test_tiny_fleets_keep_the_promises(peers):
    assert [run_history(seed, peers).failure for seed in range(8)] == [None] * 8


def first_failure(prepare=None, peers=20):
    return next(filter(None, (run_history(seed, peers, prepare).failure for seed in range(20))))


def test_a_lost_subtree_is_caught():
    def lose_hits(sender, receiver, message):
        lost = isinstance(message, Ack) and len(message.batches) > 1
        return message.model_copy(update={"batches": ()}) if lost else message

    def plant(history):
        history.network.tamper = lose_hits

    assert "is complete without" in first_failure(plant)


def test_a_holder_that_loses_entries_is_caught(monkeypatch):
    unpack = Shelf.unpack

    def forgetful(self, parcel):
        unpack(self, parcel.model_copy(update={"entries": parcel.entries[::2]}))

    monkeypatch.setattr(Shelf, "unpack", forgetful)
    assert "(keyword, " in first_failure()


def test_evicting_a_healthy_peer_is_caught(monkeypatch):
    async def hasty(self, peer):
        del self._trials[peer]
        return Health.SILENT

    monkeypatch.setattr(Detector, "_try", hasty)
    assert "which is healthy" in first_failure()


def test_rings_that_never_merge_are_caught(monkeypatch):
    monkeypatch.setattr(Ring, "on_introduce", lambda *_: None)
    monkeypatch.setattr("peer.ring.merger.Merger._keep", lambda *_: None)
    assert "did not heal" in first_failure()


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
