"""The deeds and entries that one peer holds."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Final, NamedTuple

from sortedcontainers import SortedDict

from protocol import limits
from protocol.charter import Stamp
from protocol.contact import Contact
from protocol.intervals import IntervalMap
from protocol.messages.base import unchecked
from protocol.messages.index import Entry, Parcel

_PARCEL_ENTRIES: Final = 2000
_PARCEL_OWNERS: Final = 256


class Deed(NamedTuple):
    term: Stamp
    lossy: bool = False
    """Entries were turned away, so what is here may satisfy a query but never completes one."""


@dataclass(slots=True)
class _Owner:
    contact: Contact
    serial: int = 0
    entries: int = 0


class Shelf:
    def __init__(self) -> None:
        self.deeds = IntervalMap[Deed]()
        self.size = 0
        self.arrivals = 0
        """How often an owner with nothing here has gained an entry, by a write or in a parcel."""
        self._entries: SortedDict[int, tuple[Contact, ...]] = SortedDict()
        self._common: set[int] = set()
        self._owners: dict[Contact, _Owner] = {}

    @property
    def owners(self) -> Collection[Contact]:
        return self._owners

    def read(self, key: int) -> tuple[tuple[Contact, ...], bool]:
        """A key's owners, and whether it has more than those."""
        return self._entries.get(key, ()), key in self._common

    def keys(self, low: int, high: int) -> Iterator[int]:
        return self._entries.irange(low, high, inclusive=(True, False))

    def last_key(self, before: int) -> int:
        """There must be one."""
        return next(self._entries.irange(maximum=before - 1, reverse=True))

    def count_keys(self, low: int, high: int) -> int:
        return self._entries.bisect_left(high) - self._entries.bisect_left(low)

    def count(self, low: int, high: int) -> int:
        return sum(map(len, map(self._entries.__getitem__, self.keys(low, high))))

    def no_longer_common(self) -> list[int]:
        """Keys that were too common to list, and of whose listed owners most have gone."""
        few = limits.OWNERS_OF_A_KEY // 2
        return sorted(key for key in self._common if len(self._entries[key]) < few)

    # Entries

    def serial_of(self, owner: Contact) -> int:
        """The last that it published, or 0 if it has nothing here."""
        known = self._owners.get(owner)
        return known.serial if known else 0

    def note_serial(self, owner: Contact, serial: int) -> None:
        if known := self._owners.get(owner):
            known.serial = max(known.serial, serial)

    def add(self, key: int, owner: Contact, capacity: float) -> bool:
        """False if there is no room."""
        owners = self._entries.get(key, ())
        if owner in owners:
            return True
        if len(owners) >= limits.OWNERS_OF_A_KEY or key in self._common:
            self._common.add(key)
            return True
        if self.size >= capacity:
            return False
        if (known := self._owners.get(owner)) is None:
            known = self._owners[owner] = _Owner(owner)
            self.arrivals += 1
        known.entries += 1
        self.size += 1
        self._entries[key] = (*owners, known.contact)
        return True

    def remove(self, key: int, gone: Collection[Contact]) -> None:
        kept = []
        for owner in self._entries.get(key, ()):
            if owner in gone:
                self._discount(owner, 1)
            else:
                kept.append(owner)
        if kept or key in self._common:
            self._entries[key] = tuple(kept)
        else:
            self._entries.pop(key, None)

    def _discount(self, owner: Contact, entries: int) -> None:
        known = self._owners[owner]
        self.size -= entries
        known.entries -= entries
        if not known.entries:
            del self._owners[owner]

    # Deeds

    def clear(self, low: int, high: int, deed: Deed | None = None) -> None:
        """Empty a region, and hold it under `deed` from now on."""
        keys = list(self.keys(low, high))
        self._common.difference_update(keys)
        for owner, entries in Counter(chain.from_iterable(map(self._entries.pop, keys))).items():
            self._discount(owner, entries)
        self.deeds.set(low, high, deed)

    def drop_superseded(self, terms: IntervalMap[Stamp]) -> None:
        for low, high, deed in list(self.deeds.pieces):
            for start, end, term in terms.within(low, high):
                if term > deed.term:
                    self.clear(start, end)

    def pack(self, low: int, high: int) -> Parcel | None:
        """Take the first part of a region off the shelf: as much as suits one frame."""
        if not (pieces := self.deeds.within(low, high)):
            return None
        low, high, deed = pieces[0]
        positions: dict[Contact, int] = {}
        entries, size = [], 0
        for key in self.keys(low, high):
            if size >= _PARCEL_ENTRIES or len(positions) >= _PARCEL_OWNERS:
                high = key
                break
            owners = tuple(
                positions.setdefault(each, len(positions)) for each in self._entries[key]
            )
            entries.append(Entry(key, owners, key in self._common))
            size += len(owners) or 1
        parcel = unchecked(
            Parcel,
            low=low,
            high=high,
            term=deed.term,
            lossy=deed.lossy,
            owners=tuple((owner, self._owners[owner].serial) for owner in positions),
            entries=tuple(entries),
        )
        self.clear(low, high)
        return parcel

    def unpack(self, parcel: Parcel) -> None:
        """Take in a parcel, but for the parts that we hold under a later term."""
        low, high, deed = parcel.low, parcel.high, Deed(parcel.term, parcel.lossy)
        wanted = IntervalMap([(low, high, True)])
        for start, end, ours in self.deeds.within(low, high):
            if ours.term >= parcel.term:
                wanted.set(start, end, None)
        for start, end, _ in wanted.pieces:
            self.clear(start, end, deed)
        for key, positions, common in parcel.entries:
            if wanted.at(key):
                for position in positions:
                    self.add(key, parcel.owners[position][0], math.inf)
                if common:
                    self._common.add(key)
                    self._entries.setdefault(key, ())
        for owner, serial in parcel.owners:
            self.note_serial(owner, serial)
