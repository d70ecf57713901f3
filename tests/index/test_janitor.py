"""Entries of an owner's earlier life go within seconds, however they reach a holder."""

import asyncio
import math

import pytest

from peer.index import janitor
from peer.index.shelf import Deed, Shelf
from tests.keywords.fleets import entries, indexed_fleet, supers, unconfirmed
from tests.simulated import simulated


@pytest.fixture(autouse=True)
def no_spot_checks(monkeypatch):
    """They find any stale owner in the end, by luck."""
    monkeypatch.setattr(janitor, "_SPOT_CHECK_S", math.inf)


async def restarted_owner():
    """Returns a fleet, its holder's shelf, and a life that the holder has long forgotten."""
    fleet = await indexed_fleet(5)
    [holder] = supers(fleet)
    owner = next(process for process in fleet.processes[1:] if process is not holder)
    await fleet.leave(owner)
    await fleet.start(owner.machine)
    await fleet.until(lambda: unconfirmed(fleet), 10)
    await asyncio.sleep(10)
    return fleet, holder.node.keywords.shelf, owner.node.me


def deliver(shelf, owner, count, serial):
    """Have a deed come back in parcels, from a holder that still had `owner`'s entries."""
    low, high, deed = shelf.deeds.pieces[0]
    low = next(key for key in range(low, high, count) if not shelf.count(key, key + count))
    sender = Shelf()
    sender.clear(low, low + count, Deed(deed.term))
    for key in range(low, low + count):
        sender.add(key, owner, math.inf)
    sender.note_serial(owner, serial)
    shelf.clear(low, low + count)
    while parcel := sender.pack(low, low + count):
        shelf.unpack(parcel)


@simulated
async def test_an_earlier_life_that_arrives_in_a_parcel_is_dropped():
    fleet, shelf, earlier = await restarted_owner()
    before = entries(fleet)
    deliver(shelf, earlier, 10, serial=1)
    assert entries(fleet) == before + 10
    await fleet.until(lambda: None if entries(fleet) == before else "still listed", 5)


@pytest.mark.parametrize("serial", [1, 2])
@simulated
async def test_so_are_entries_that_arrive_while_the_others_are_being_dropped(monkeypatch, serial):
    fleet, shelf, earlier = await restarted_owner()
    before, late = entries(fleet), [10]

    def remove(key, gone):
        if late:
            deliver(shelf, earlier, late.pop(), serial)
        Shelf.remove(shelf, key, gone)

    monkeypatch.setattr(shelf, "remove", remove)
    deliver(shelf, earlier, 3000, serial=1)
    await fleet.until(lambda: None if entries(fleet) == before else "still listed", 10)
    assert not late
