"""The holder's side: taking entries from owners, and deeds from and to other holders."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Final

import structlog

from peer.index.registry import Registry
from peer.index.shelf import Deed, Shelf
from peer.net.endpoint import CallFailed
from protocol.charter import Charter
from protocol.contact import Contact
from protocol.intervals import Region
from protocol.messages.index import MOVED, Parcel, Publish, Published
from protocol.messages.link import LEAVING, UNSUPPORTED, Done

log = structlog.get_logger()

_HAND_OVER_S: Final = 10.0


class Holder:
    def __init__(self, registry: Registry) -> None:
        self.shelf = Shelf()
        self.capacity = registry.ring.tuning.capacity
        self.leaving = False
        self.hopeless_until = -math.inf
        """Until then, the fleet has no room to make, and what does not fit is turned away."""
        self.received_at = -math.inf
        self.returned: dict[int, Contact] = {}
        """Owners that have restarted, whose earlier lives may still have entries here."""
        self.on_load: Callable[[Mapping[int, str]], None] = lambda labels: None
        """Called when the shelf has grown, with the keywords concerned if they are known."""
        self._registry = registry
        self._endpoint = registry.ring.endpoint

    def start(self) -> None:
        self._endpoint.handle(Publish, self._on_publish)
        self._endpoint.handle(Parcel, self._on_parcel)
        self._registry.watchers.append(self._drop_superseded)

    def _drop_superseded(self, old: Charter | None = None) -> None:
        if self.shelf.deeds.pieces:
            self.shelf.drop_superseded(self._registry.current)

    def publish(self, owner: Contact, request: Publish) -> Published:
        """Raises CallFailed."""
        shelf, keys = self.shelf, request.add + request.remove
        piece = shelf.deeds.at(min(keys, default=-1))
        if piece is None or piece[2].term != request.term or max(keys) >= piece[1]:
            raise CallFailed(MOVED)
        if request.serial <= shelf.serial_of(owner):
            raise CallFailed(MOVED)
        if owner not in shelf.owners and owner.incarnation > 1:
            self.returned[owner.id] = owner
        for key in request.remove:
            shelf.remove(key, (owner,))
        no_room = tuple(key for key in request.add if not shelf.add(key, owner, self.capacity))
        shelf.note_serial(owner, request.serial)
        given_up = bool(no_room) and self._endpoint.loop.time() < self.hopeless_until
        if given_up and not piece[2].lossy:
            log.warning("the fleet has no room for more keyword entries; raise --capacity")
            shelf.deeds.set(piece[0], piece[1], Deed(request.term, lossy=True))
        self.on_load(dict(request.labels))
        return Published(no_room=no_room, given_up=given_up) if no_room else Published()

    def _on_publish(self, sender: Contact, call: int, request: Publish) -> None:
        try:
            self._endpoint.reply(sender, call, self.publish(sender, request))
        except CallFailed as failure:
            self._endpoint.refuse(sender, call, failure.reason)

    def recall(self, regions: Iterable[Region]) -> None:
        """Make new deeds for regions whose old ones are lost. Their owners will fill them."""
        term, regions = self._registry.stamp(), sorted(regions)
        for low, high in regions:
            self.shelf.clear(low, high, Deed(term))
        self._registry.propose(Charter(terms=tuple((*region, term) for region in regions)))

    async def hand_over(self, low: int, high: int, heir: Contact) -> None:
        """Raises CallFailed.

        A parcel that may have arrived is never taken back: one deed in two places could hide a
        write, whereas one in none is only made again.
        """
        while low < high and (parcel := self.shelf.pack(low, high)):
            # Each key goes once. An heir that disagrees sends it back, perhaps before we are done.
            low = parcel.high
            try:
                await self._endpoint.long_call(heir, parcel, Done, _HAND_OVER_S)
            except CallFailed as failure:
                if failure.reason == LEAVING:
                    self._shelve(parcel)
                raise

    def _on_parcel(self, sender: Contact, call: int, parcel: Parcel) -> None:
        if self.leaving:
            self._endpoint.refuse(sender, call, LEAVING)
        elif any(each >= len(parcel.owners) for entry in parcel.entries for each in entry.owners):
            self._endpoint.refuse(sender, call, UNSUPPORTED)
        else:
            self._shelve(parcel)
            self.received_at = self._endpoint.loop.time()
            self._endpoint.reply(sender, call)
            self.on_load({})

    def _shelve(self, parcel: Parcel) -> None:
        self.shelf.unpack(parcel)
        # Whoever made the deed may have left before the charter had its term.
        term = Charter(terms=((parcel.low, parcel.high, parcel.term),))
        if self._registry.current.merge(term) != self._registry.current:
            self._registry.propose(term)
        self._drop_superseded()
