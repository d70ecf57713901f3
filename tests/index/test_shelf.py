"""What a holder keeps, and that none of it is lost or revived on the way to another."""

import math
import random

from peer.index.shelf import Deed, Shelf
from protocol import limits
from protocol.contact import Contact
from protocol.intervals import IntervalMap
from protocol.messages.framing import FrameReader, encode_frame

OWNERS = [
    Contact(n, 1, "h" * limits.ADDRESS_CHARS, "\U0001f600" * limits.NAME_CHARS) for n in range(900)
]
TOP = 1 << 128


def shelf_with(term=(1, 0)):
    shelf = Shelf()
    shelf.clear(0, TOP, Deed(term))
    return shelf


def contents(shelf):
    return {key: shelf.read(key) for key in shelf.keys(0, TOP)}


def test_a_large_region_moves_whole_in_parcels_that_fit_frames():
    rng, giver, taker = random.Random(0), shelf_with(), Shelf()
    for _ in range(5000):
        giver.add(rng.randrange(TOP), rng.choice(OWNERS), math.inf)
    for owner in OWNERS:
        giver.add(7, owner, math.inf)
    giver.note_serial(OWNERS[0], 41)
    before, size = contents(giver), giver.size
    while parcel := giver.pack(0, TOP):
        [(_, arrived)] = FrameReader().feed(encode_frame(1, parcel))
        taker.unpack(arrived)
    assert (contents(taker), taker.size, taker.deeds.pieces) == (
        before,
        size,
        [(0, TOP, Deed((1, 0)))],
    )
    assert (giver.size, giver.deeds.pieces, list(giver.owners)) == (0, [], [])
    assert taker.serial_of(OWNERS[0]) == 41


def test_a_key_with_too_many_owners_stays_marked_when_they_go():
    shelf = shelf_with()
    for owner in OWNERS:
        assert shelf.add(7, owner, math.inf)
    assert shelf.size == limits.OWNERS_OF_A_KEY
    shelf.remove(7, set(OWNERS))
    assert shelf.read(7) == ((), True)


def test_a_late_parcel_does_not_replace_a_newer_deed():
    old, new = shelf_with((1, 0)), Shelf()
    old.add(5, OWNERS[0], 9)
    old.add(50, OWNERS[0], 9)
    new.clear(0, 10, Deed((2, 0)))
    new.unpack(old.pack(0, TOP))
    assert list(contents(new)) == [50]
    new.drop_superseded(IntervalMap([(0, TOP, (2, 0))]))
    assert (new.size, new.deeds.pieces) == (0, [(0, 10, Deed((2, 0)))])
